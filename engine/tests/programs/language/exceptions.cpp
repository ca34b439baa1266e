// build: g++ -O2
// build: g++ -O2 -static
#include <cstdio>

struct Guard {
    int depth;
    ~Guard() { std::printf("unwinding %d\n", depth); }
};

[[gnu::noinline]] static void descend(int depth) {
    Guard guard{depth};
    if (depth == 4) throw depth;
    try {
        descend(depth + 1);
    } catch (int thrown) {
        if (depth == 2) throw thrown * 1.5;
        throw;
    }
}

int main() {
    try {
        descend(0);
    } catch (double thrown) {
        std::printf("caught %g\n", thrown);
    }
}
