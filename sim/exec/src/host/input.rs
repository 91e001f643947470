//! Gives each of several runs the same standard input.

use std::fs::File;
use std::io::{self, IsTerminal, PipeReader, PipeWriter, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Stdio;
use std::sync::{Arc, OnceLock};
use std::thread;

const CHUNK_BYTES: usize = 1 << 16;

pub(super) enum Input {
    /// There is only one run, or a terminal.
    Direct,
    /// With where the first run starts in it.
    Seekable(File, u64),
    Stream(Arc<Spool>),
}

/// What has been read of a stream. That is read only as fast as a run takes it, so input that never
/// ends or never comes does no harm.
pub(super) struct Spool {
    file: File,
    error: OnceLock<io::Error>,
}

impl Input {
    /// A stream is kept in `folder`, since the usual one for temporary files may be in memory.
    pub(super) fn for_reruns(folder: &Path) -> io::Result<Self> {
        let mut input: File = io::stdin().as_fd().try_clone_to_owned()?.into();
        Ok(if input.is_terminal() {
            Self::Direct
        } else if let Ok(start) = input.stream_position() {
            Self::Seekable(input, start)
        } else {
            Self::Stream(Arc::new(Spool {
                file: tempfile::tempfile_in(folder)?,
                error: OnceLock::new(),
            }))
        })
    }

    /// No other run is under way.
    pub(super) fn for_next_run(&self) -> io::Result<Stdio> {
        match self {
            Self::Direct => Ok(Stdio::inherit()),
            Self::Seekable(file, start) => {
                (&*file).seek(SeekFrom::Start(*start))?;
                Ok(Stdio::inherit())
            }
            Self::Stream(spool) => {
                let (reader, writer): (PipeReader, PipeWriter) = io::pipe()?;
                let spool: Arc<Spool> = spool.clone();
                thread::Builder::new().spawn(move || spool.feed(writer))?;
                Ok(reader.into())
            }
        }
    }

    /// No one could answer a thousand runs at a terminal.
    pub(super) fn for_search(&self) -> io::Result<Stdio> {
        match self {
            Self::Direct => Ok(Stdio::null()),
            _ => self.for_next_run(),
        }
    }

    /// What the first run was given, with a position of its own. At a terminal that is nothing.
    pub(super) fn for_parallel_run(&self) -> io::Result<Stdio> {
        let (file, start): (&File, u64) = match self {
            Self::Direct => return Ok(Stdio::null()),
            Self::Seekable(file, start) => (file, *start),
            Self::Stream(spool) => (&spool.file, 0),
        };
        let mut own: File = File::open(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
        own.seek(SeekFrom::Start(start))?;
        Ok(own.into())
    }

    /// Fails if a run has seen the input end too soon.
    pub(super) fn check(&self) -> io::Result<()> {
        match self {
            Self::Stream(spool) if let Some(error) = spool.error.get() => Err(io::Error::other(
                format!("cannot keep standard input for the next run: {error}"),
            )),
            _ => Ok(()),
        }
    }
}

impl Spool {
    /// It ends when the input or the run does.
    fn feed(&self, mut run: PipeWriter) {
        let (mut chunk, mut offset): (Vec<u8>, u64) = (vec![0; CHUNK_BYTES], 0);
        loop {
            match self.read_at(&mut chunk, offset) {
                Ok(count @ 1..) if run.write_all(&chunk[..count]).is_ok() => offset += count as u64,
                Ok(_) => return,
                Err(error) => return drop(self.error.set(error)),
            }
        }
    }

    fn read_at(&self, chunk: &mut [u8], offset: u64) -> io::Result<usize> {
        if let count @ 1.. = self.file.read_at(chunk, offset)? {
            return Ok(count);
        }
        // An earlier run's thread may hold this lock, and add the chunk.
        let mut input: io::StdinLock<'_> = io::stdin().lock();
        if self.file.metadata()?.len() == offset {
            match input.read(chunk) {
                Ok(count) => self.file.write_all_at(&chunk[..count], offset)?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        self.file.read_at(chunk, offset)
    }
}
