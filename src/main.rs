//! The `dunlin` command, with the built-in components.

fn main() -> std::process::ExitCode {
    dunlin::main(dunlin::Registry::built_in())
}
