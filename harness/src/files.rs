//! Output files that are replaced only when complete.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// Has `write` fill a temporary file beside `path`, and then renames that over `path`. If anything
/// fails, what was there stays. The temporary file is made first, so a bad path fails at once.
///
/// A link is followed, and a device or pipe is written directly. Errors name the path.
pub fn replace<T>(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<T>,
) -> io::Result<T> {
    let fill = |file: &File| {
        let mut writer: BufWriter<&File> = BufWriter::new(file);
        let result: T = write(&mut writer)?;
        writer.flush().map(|()| result)
    };
    let attempt = || {
        let old: Option<fs::Metadata> = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return fill(&File::create(path)?);
        }
        let target: PathBuf = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        // Unlike the default, `create_new` gives the permissions of any other new file.
        let file: NamedTempFile = tempfile::Builder::new()
            .make_in(target.parent().unwrap_or(&target), |path| {
                File::create_new(path)
            })?;
        if let Some(old) = old {
            file.as_file().set_permissions(old.permissions())?;
        }
        let result: T = fill(file.as_file())?;
        file.as_file().sync_all()?;
        file.persist(target)?;
        Ok(result)
    };
    attempt().map_err(|error: io::Error| {
        io::Error::new(
            error.kind(),
            format!("cannot write {}: {error}", path.display()),
        )
    })
}

/// Fails as [`replace`] would fail to start, so that a bad path is refused before long work.
pub fn probe(path: &Path) -> io::Result<()> {
    // Opening a pipe and closing it would end it.
    if fs::metadata(path).is_ok_and(|old| !old.is_file() && !old.is_dir()) {
        return Ok(());
    }
    let mut started: bool = false;
    let abandoned: io::Result<()> = replace(path, |_| {
        started = true;
        Err(io::ErrorKind::Interrupted.into())
    });
    if started { Ok(()) } else { abandoned }
}

/// Refuses an output that is one of `inputs`, or another output, under whatever name.
pub fn keep_apart(outputs: &[&Path], inputs: &[&Path]) -> Result<(), String> {
    // As in `replace`, which leaves another hard link to the file as it was.
    let target = |path: &Path| {
        let path: PathBuf = std::path::absolute(path).ok()?;
        let in_folder = || {
            Some(
                fs::canonicalize(path.parent()?)
                    .ok()?
                    .join(path.file_name()?),
            )
        };
        let target: PathBuf = fs::canonicalize(&path).ok().or_else(in_folder)?;
        (target.is_file() || !target.exists()).then_some(target)
    };
    for (index, output) in outputs.iter().enumerate() {
        let is_same = |other: &&Path| target(other).is_some() && target(other) == target(output);
        let shown: std::path::Display<'_> = output.display();
        if inputs.iter().any(is_same) {
            return Err(format!("{shown} is an input, so no output may replace it"));
        } else if outputs[..index].iter().any(is_same) {
            return Err(format!("{shown} is named for two outputs"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        replace(&path, |file| file.write_all(b"old")).unwrap();
        let failed = replace::<()>(&path, |file| {
            file.write_all(b"new")?;
            Err(io::Error::other("stopped"))
        });
        assert!(failed.unwrap_err().to_string().ends_with("out: stopped"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
