// build: cc -O2 -pthread
// library: cc -O2 -shared -fPIC -mtls-dialect=gnu2 -DLIBRARY
#include "show.h"
#include <dlfcn.h>

#ifdef LIBRARY
static __thread long calls = 10;
__attribute__((destructor)) static void unloaded(void) { puts("unloaded"); }
void *count(void *number) { return (void *)(calls += (long)number); }
#else
int main(int count, char **arguments) {
    char path[4096];
    snprintf(path, sizeof path, "%s.so", arguments[0]);
    // Each library is likely to take the addresses of the one before.
    for (int round = 0; round < 2; round++) {
        void *library = dlopen(path, RTLD_LAZY);
        SHOW(team(3, dlsym(library, "count")));
        SHOW(dlclose(library));
        library = dlopen("libm.so.6", RTLD_NOW);
        printf("%.6f\n", ((double (*)(double))dlsym(library, "cos"))(round));
        SHOW(dlclose(library));
    }
    puts(dlopen("./missing.so", RTLD_NOW) ? "found" : dlerror());
}
#endif
