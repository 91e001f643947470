//! The folder through which the command and the runtime inside a program talk.

use std::fs::{self, File};
use std::io;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64};

use memmap2::MmapRaw;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::code::Workspace;
use super::mailbox::Mailbox;
use crate::record::Record;
use crate::{Settings, Verdict};

/// Names the folder.
pub(super) const VARIABLE: &str = "SIM_CACHE_SESSION";

/// What the runtime is told.
#[derive(Serialize, Deserialize)]
pub(super) struct Job {
    pub(super) settings: Settings,
    pub(super) is_criterion: bool,
    pub(super) workspace: Workspace,
}

/// Memory that both processes map. All of it is Relaxed, as it guards no data.
#[repr(C)]
pub(super) struct Heartbeat {
    /// The process that is simulated. Any other that inherits the variable runs natively.
    pub(super) process: AtomicU64,
    /// Changes whenever the simulation does anything.
    pub(super) beats: AtomicU64,
    pub(super) simulated_ns: AtomicU64,
    /// The process's real threads that the runtime knows of.
    pub(super) threads: AtomicU64,
    /// Whether a thread other than the one that runs can go on, now or at a timer.
    pub(super) has_other_work: AtomicBool,
}

pub(super) struct Session(pub(super) PathBuf);

impl Session {
    pub(super) fn create(folder: &Path, job: &Job) -> io::Result<Self> {
        let session: Self = Self(folder.to_owned());
        session.write("job", job)?;
        File::create(folder.join("heartbeat"))?.set_len(size_of::<Heartbeat>() as u64)?;
        if job.settings.is_search() {
            File::create(folder.join("mailbox"))?.set_len(size_of::<Mailbox>() as u64)?;
        }
        Ok(session)
    }

    pub(super) fn job(&self) -> io::Result<Job> {
        self.read("job")
    }

    pub(super) fn take_verdict(&self) -> Verdict {
        let verdict: Verdict = self.read("verdict").unwrap_or_default();
        _ = fs::remove_file(self.0.join("verdict"));
        verdict
    }

    pub(super) fn conclude(&self, verdict: &Verdict) -> io::Result<()> {
        self.write("verdict", verdict)
    }

    pub(super) fn write_record(&self, record: &Record) -> io::Result<()> {
        fs::write(
            self.0.join("record"),
            postcard::to_stdvec(record).map_err(io::Error::other)?,
        )
    }

    /// Its texts stay in memory until the command ends, as a [`Source`](sim_model::Source) needs.
    pub(super) fn read_record(&self) -> io::Result<Option<Record>> {
        let parse = |bytes: Vec<u8>| postcard::from_bytes(bytes.leak()).map_err(io::Error::other);
        fs::read(self.0.join("record")).ok().map(parse).transpose()
    }

    pub(super) fn heartbeat(&self) -> io::Result<&'static Heartbeat> {
        // SAFETY: it is all atomics.
        unsafe { self.map("heartbeat") }
    }

    pub(super) fn mailbox(&self) -> io::Result<&'static Mailbox> {
        // SAFETY: it is all atomics.
        unsafe { self.map("mailbox") }
    }

    /// It stays mapped until the process ends.
    ///
    /// # Safety
    ///
    /// The file was made for a `T`, which is valid as zeros and holds only atomics.
    unsafe fn map<T>(&self, name: &str) -> io::Result<&'static T> {
        let file: File = (File::options().read(true).write(true)).open(self.0.join(name))?;
        let mapping: ManuallyDrop<MmapRaw> = ManuallyDrop::new(MmapRaw::map_raw(&file)?);
        // SAFETY: it is never unmapped, and the caller's promise.
        Ok(unsafe { &*mapping.as_ptr().cast() })
    }

    fn read<T: DeserializeOwned>(&self, name: &str) -> io::Result<T> {
        Ok(serde_json::from_slice(&fs::read(self.0.join(name))?)?)
    }

    fn write(&self, name: &str, value: &impl Serialize) -> io::Result<()> {
        fs::write(self.0.join(name), serde_json::to_vec(value)?)
    }
}
