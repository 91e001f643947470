//! Replays traces of the usual size and of ten times that, and prints the time and peak memory of each.
//! It fails if memory grows with the length.

use std::error::Error;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use lock_harness::table::Table;

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Maker = fn(&Path, u64) -> Result<()>;

fn recorded(path: &Path, acquisitions: u64) -> Result<()> {
    let mut record: Command = Command::new(env!("CARGO_BIN_EXE_sim-cache"));
    record.args(["record", "--acquisitions", &acquisitions.to_string(), "-o"]);
    match record.arg(path).output()? {
        output if output.status.success() => Ok(()),
        output => Err(String::from_utf8_lossy(&output.stderr).into()),
    }
}

/// Four cores at random, at the addresses that `address` gives for a row and a random word.
fn csv(path: &Path, rows: u64, address: fn(u64, u64) -> u64) -> Result<()> {
    let mut file: BufWriter<File> = BufWriter::new(File::create(path)?);
    let mut random: fastrand::Rng = fastrand::Rng::with_seed(1);
    writeln!(file, "core,op,address")?;
    for row in 0..rows {
        let (core, op): (u8, &str) = (random.u8(..4), ["r", "w", "rmw"][random.usize(..3)]);
        writeln!(
            file,
            "{core},{op},{:#x}",
            address(row, 8 * random.u64(..512))
        )?;
    }
    Ok(file.flush()?)
}

/// The seconds of the fastest of `runs`, and the peak of the command's memory in MB.
fn measure(path: &Path, runs: usize) -> Result<[f64; 2]> {
    let (mut seconds, mut peak): (f64, f64) = (f64::INFINITY, 0.0);
    for _ in 0..runs {
        let mut replay: Command = Command::new(env!("CARGO_BIN_EXE_sim-cache"));
        replay
            .args(["replay", "--format", "csv"])
            .arg(path)
            .stdout(Stdio::null());
        let start: Instant = Instant::now();
        peak = peak.max(peak_megabytes(replay.spawn()?)?);
        seconds = seconds.min(start.elapsed().as_secs_f64());
    }
    Ok([seconds, peak])
}

/// Waits for `child` to succeed.
fn peak_megabytes(child: Child) -> Result<f64> {
    cfg_select! {
        target_os = "linux" => {
            let mut status: libc::c_int = -1;
            // SAFETY: the record is plain integers, and both pointers are valid for the call.
            let usage: libc::rusage = unsafe {
                let mut usage: libc::rusage = std::mem::zeroed();
                libc::wait4(child.id().cast_signed(), &mut status, 0, &mut usage);
                usage
            };
            match status {
                0 => Ok(usage.ru_maxrss as f64 * 1024.0 / 1e6),
                _ => Err("the replay failed".into()),
            }
        }
        _ => { Err(format!("only Linux tells the memory of {child:?}").into()) }
    }
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let cases: [(&str, u64, Maker); 3] = [
        ("recorded MCS acquisitions", 100_000, recorded),
        ("CSV rows on 64 lines", 1_000_000, |path, rows| {
            csv(path, rows, |_, word| word)
        }),
        ("CSV rows on ever new lines", 1_000_000, |path, rows| {
            csv(path, rows, |row, word| row / 4 * 64 + word % 64)
        }),
    ];
    let folder: tempfile::TempDir = tempfile::tempdir()?;
    let path: PathBuf = folder.path().join("trace");
    let mut table: Table = Table::new(["trace", "length", "file MB", "seconds", "peak memory MB"]);
    let mut growth: f64 = 0.0;
    for (name, usual, make) in cases {
        let mut peaks: Vec<f64> = Vec::new();
        for length in [usual, 10 * usual] {
            make(&path, length)?;
            let [seconds, peak]: [f64; 2] = measure(&path, 2)?;
            let size: f64 = path.metadata()?.len() as f64 / 1e6;
            let figures = [
                format!("{size:.0}"),
                format!("{seconds:.2}"),
                format!("{peak:.1}"),
            ];
            table.push(
                [name.to_owned(), length.to_string()]
                    .into_iter()
                    .chain(figures),
            );
            peaks.push(peak);
        }
        growth = growth.max(peaks[1] / peaks[0]);
    }
    print!("{}", table.markdown());
    match growth < 1.25 {
        true => Ok(()),
        false => Err(format!("ten times the length took {growth:.2} times the memory").into()),
    }
}
