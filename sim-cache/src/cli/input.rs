//! Gives each of several runs the same standard input.

use std::io::{self, IsTerminal, Read, Write};
use std::process::Stdio;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

const CHUNK_BYTES: usize = 1 << 16;

/// It is read only as fast as a run takes it, so input that never ends or never comes does no harm.
#[derive(Clone, Default)]
pub(super) struct Input(Arc<Mutex<Vec<Arc<[u8]>>>>);

impl Input {
    pub(super) fn for_next_run(&self) -> io::Result<Stdio> {
        if io::stdin().is_terminal() {
            return Ok(Stdio::inherit());
        }
        let ((reader, mut writer), input): ((io::PipeReader, io::PipeWriter), Self) =
            (io::pipe()?, self.clone());
        // It ends when the input or the run does.
        thread::spawn(move || {
            (0..)
                .map_while(|index| input.chunk(index))
                .try_for_each(|chunk| writer.write_all(&chunk))
        });
        Ok(reader.into())
    }

    /// No one could answer a thousand runs at a terminal.
    pub(super) fn for_search(&self) -> io::Result<Stdio> {
        match io::stdin().is_terminal() {
            true => Ok(Stdio::null()),
            false => self.for_next_run(),
        }
    }

    pub(super) fn so_far(&self) -> Vec<u8> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .concat()
    }

    /// `None` at the end.
    fn chunk(&self, index: usize) -> Option<Arc<[u8]>> {
        let chunks = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = || chunks().get(index).cloned();
        let read = || {
            // An earlier run's thread may hold this lock, and add the chunk.
            let mut input: io::StdinLock<'_> = io::stdin().lock();
            known().unwrap_or_else(|| {
                let mut bytes: Vec<u8> = vec![0; CHUNK_BYTES];
                let count: usize = input.read(&mut bytes).unwrap_or(0);
                chunks().push_mut(bytes[..count].into()).clone()
            })
        };
        Some(known().unwrap_or_else(read)).filter(|chunk| !chunk.is_empty())
    }
}
