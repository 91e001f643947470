//! `bench-suite figure`: the tables and plots of the manual. `docs/splice` puts them into its pages.

mod accuracy;
mod comparison;
mod findings;
mod graviton;
mod host;
mod lock_loop;
mod many_cores;
mod races;
mod reported;
mod request;
mod speed;
mod speed_ups;

use std::path::PathBuf;

use anyhow::Result;
use clap::builder::PossibleValuesParser;

use request::Request;

type Figure = (&'static str, fn(&Request) -> Result<()>);

const FIGURES: [Figure; 19] = [
    ("everyday", speed::everyday),
    ("loops", speed::loops),
    ("share", speed::share),
    ("many-cores", many_cores::usual_work),
    ("crowds", many_cores::any_work),
    ("combining-gain", many_cores::combining),
    ("correlate", accuracy::locks_under_run),
    ("programs", accuracy::locks_under_exec),
    ("serial", accuracy::serial),
    ("runtimes", accuracy::runtimes),
    ("machine", accuracy::machine),
    ("combining-two-cpus", accuracy::combining),
    ("published", graviton::figure),
    ("reported", reported::locks),
    ("combining-folly", reported::combining),
    ("speed-ups", speed_ups::figure),
    ("findings", findings::figure),
    ("planted-races", races::planted),
    ("shipped-races", races::shipped),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(value_parser = PossibleValuesParser::new(FIGURES.map(|it| it.0)))]
    name: String,

    /// How long to measure the host, for a figure that compares it with the simulator
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,

    /// Write its plot, if it has one, into this folder
    #[arg(long, value_name = "FOLDER")]
    plots: Option<PathBuf>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    (FIGURES.iter().filter(|it| it.0 == args.name)).try_for_each(|&(name, make)| {
        make(&Request {
            name,
            seconds: args.seconds,
            plots: args.plots.clone(),
        })
    })
}
