// A server on cpp-httplib, as UM-Bridge's own is, which sends headers and body in two writes.
#include <httplib.h>

#include <cstdio>

int main() {
    httplib::Server server;
    server.set_keep_alive_max_count(1000);
    server.Post("/Evaluate", [](const httplib::Request &, httplib::Response &reply) {
        reply.set_content("{\"output\": [[1.5]]}", "application/json");
    });
    std::printf("%d\n", server.bind_to_any_port("127.0.0.1"));
    std::fflush(stdout);
    server.listen_after_bind();
}
