//! The `hil-bench` program.

fn main() -> std::process::ExitCode {
    hil_bench::main()
}
