// The runtime comes in with a library that is opened, closed and opened again.
// build: cc -O1
// library: cc -O1 -fopenmp -shared -fPIC
#include "show.h"
#include <dlfcn.h>

void solve(void) {
#pragma omp parallel
    {
#pragma omp barrier
        getppid();
    }
}

int main(int count, char **arguments) {
    char path[4096];
    snprintf(path, sizeof path, "%s.so", arguments[0]);
    for (volatile int round = 0; round < 2; round++) {
        void *library = dlopen(path, RTLD_NOW);
        // The runtime's idle threads need their code to stay.
        dlopen("libgomp.so.1", RTLD_NOW);
        ((void (*)(void))dlsym(library, "solve"))();
        dlclose(library);
    }
}
