// build: g++ -O1 -pthread
#include <cstdio>
#include <future>
#include <stdexcept>

int main() {
    std::promise<int> promise;
    auto doubled = std::async(std::launch::async, [&] { return 2 * promise.get_future().get(); });
    auto failed = std::async(std::launch::async, [] { throw std::runtime_error("from another thread"); });
    std::printf("timed out: %d\n", doubled.wait_for(std::chrono::milliseconds(1)) == std::future_status::timeout);
    promise.set_value(21);
    try {
        failed.get();
    } catch (const std::exception &error) {
        std::printf("%d %s\n", doubled.get(), error.what());
    }
}
