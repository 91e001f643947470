//! Prints the public items in a crate's rustdoc JSON, one on each line.

use std::error::Error;

use public_api::{Builder, PublicApi};

fn main() -> Result<(), Box<dyn Error>> {
    let path: String = std::env::args()
        .nth(1)
        .ok_or("usage: list-api CRATE.json")?;
    let api: PublicApi = Builder::from_rustdoc_json(path)
        .omit_blanket_impls(true)
        .build()?;
    print!("{api}");
    Ok(())
}
