//! The `hil-bench` program, as the end-to-end tests run it.

fn main() -> std::process::ExitCode {
    hil_bench::main()
}
