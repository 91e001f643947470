//! The `sim-cache` command.

fn main() -> std::process::ExitCode {
    sim_cache::main()
}
