//! Names the one kind of host that can simulate whole programs.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(whole_programs)");
    let is_host: bool =
        std::env::var("TARGET").is_ok_and(|target| target == "x86_64-unknown-linux-gnu");
    if is_host {
        println!("cargo::rustc-cfg=whole_programs");
    }
}
