//! The `bench-suite` command.

fn main() -> std::process::ExitCode {
    bench_suite::main()
}
