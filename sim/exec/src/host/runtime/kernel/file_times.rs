//! Puts files' times on the simulated calendar, so that their ages are true.
//!
//! A file that is older than the run is as old at the simulated start as it was at the real one. Any other
//! changed when the program wrote to it, or else when the program first saw the change.

use std::ffi::{CStr, c_int, c_long};
use std::ptr::{self, with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};

use libc::timespec;

use super::clocks::{SECOND, timespec_of};
use super::host::{status_at, status_of};
use super::state::FileDate;
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};
use crate::{Settings, real_date_ns};

/// Nanoseconds since 1970.
type Date = i128;
/// A device and an inode.
type File = (u64, u64);

const BILLION: Date = SECOND as Date;

fn date_of(seconds: i64, nanoseconds: i64) -> Date {
    Date::from(seconds) * BILLION + Date::from(nanoseconds)
}

impl Context {
    /// What a real date lacks to be the simulated one. It is in whole seconds, so that a file's fraction of
    /// one is the same in every run.
    fn shift(&self) -> Date {
        let settings: &Settings = &self.runtime.process.settings;
        (Date::from(settings.seed.date_ns()) - Date::from(settings.real_date_ns))
            .div_euclid(BILLION)
            * BILLION
    }

    /// Follows a call that may have changed the file.
    pub(super) fn note_change_of(&self, descriptor: c_int) {
        if let Some(status) = status_of(descriptor) {
            self.note_date(&status, self.date_ns() as Date);
        }
    }

    fn note_date(&self, status: &libc::stat, simulated: Date) {
        let real: Date = date_of(status.st_mtime, status.st_mtime_nsec);
        let mut known = self.runtime.kernel.file_dates.borrow_mut();
        known.insert((status.st_dev, status.st_ino), FileDate { real, simulated });
    }

    /// A file's times, of which the first is that of its last modification.
    fn translate<const COUNT: usize>(&self, file: File, dates: [Date; COUNT]) -> [timespec; COUNT] {
        /// The kernel stamps a file with the time of its last tick.
        const LONGEST_TICK: Date = BILLION / 100;
        let start: Date = Date::from(self.runtime.process.settings.real_date_ns) - LONGEST_TICK;
        let (shift, now): (Date, Date) = (self.shift(), real_date_ns().into());
        let mut known = self.runtime.kernel.file_dates.borrow_mut();
        let real: Date = dates[0];
        dates.map(|date| {
            let date: Date = match known.get(&file).filter(|known| known.real == real) {
                _ if date == 0 => 0,
                _ if !(start..=now).contains(&date) => date + shift,
                Some(known) => known.simulated,
                None => {
                    let simulated: Date = self.date_ns() as Date;
                    known.insert(file, FileDate { real, simulated });
                    simulated
                }
            };
            timespec_of(date.max(0) as u128)
        })
    }

    /// Follows any call that succeeded.
    ///
    /// # Safety
    ///
    /// The program has made this call.
    pub(super) unsafe fn translate_status(&self, number: c_long, [_, b, c, _, e, _]: Arguments) {
        // SAFETY: the kernel has just filled the record.
        unsafe {
            match number {
                libc::SYS_stat | libc::SYS_lstat | libc::SYS_fstat => {
                    self.translate_stat(&mut *at_mut(b))
                }
                libc::SYS_newfstatat => self.translate_stat(&mut *at_mut(c)),
                libc::SYS_statx => self.translate_statx(&mut *at_mut(e)),
                _ => {}
            }
        }
    }

    fn translate_stat(&self, status: &mut libc::stat) {
        let file: File = (status.st_dev, status.st_ino);
        let fields: [(&mut i64, &mut i64); 3] = [
            (&mut status.st_mtime, &mut status.st_mtime_nsec),
            (&mut status.st_atime, &mut status.st_atime_nsec),
            (&mut status.st_ctime, &mut status.st_ctime_nsec),
        ];
        let times: [timespec; 3] =
            self.translate(file, fields.each_ref().map(|it| date_of(*it.0, *it.1)));
        for (field, time) in fields.into_iter().zip(times) {
            (*field.0, *field.1) = (time.tv_sec, time.tv_nsec);
        }
    }

    fn translate_statx(&self, status: &mut libc::statx) {
        let device: u64 = libc::makedev(status.stx_dev_major, status.stx_dev_minor);
        let fields: [&mut libc::statx_timestamp; 4] = [
            &mut status.stx_mtime,
            &mut status.stx_atime,
            &mut status.stx_ctime,
            &mut status.stx_btime,
        ];
        let dates: [Date; 4] = fields
            .each_ref()
            .map(|it| date_of(it.tv_sec, it.tv_nsec.into()));
        for (field, time) in fields
            .into_iter()
            .zip(self.translate((device, status.stx_ino), dates))
        {
            (field.tv_sec, field.tv_nsec) = (time.tv_sec, time.tv_nsec as u32);
        }
    }

    /// `utimensat`.
    ///
    /// # Safety
    ///
    /// The program is making this call.
    pub(super) unsafe fn set_file_times(
        &self,
        [folder, path, times, flags, ..]: Arguments,
    ) -> Answer {
        let is_date =
            |time: &timespec| ![libc::UTIME_NOW, libc::UTIME_OMIT].contains(&time.tv_nsec);
        let to_real = |time: timespec| timespec {
            tv_sec: time.tv_sec - i64::from(is_date(&time)) * (self.shift() / BILLION) as i64,
            ..time
        };
        // SAFETY: the caller's promise.
        unsafe {
            let given: Option<[timespec; 2]> = at::<[timespec; 2]>(times).as_ref().copied();
            let real: Option<[timespec; 2]> = given.map(|times| times.map(to_real));
            let times: usize = real
                .as_ref()
                .map_or(0, |it| ptr::from_ref(it).expose_provenance());
            let answer: Answer = raw_syscall(libc::SYS_utimensat, [folder, path, times, flags]);
            let path: &CStr = if path == 0 {
                c""
            } else {
                CStr::from_ptr(at(path))
            };
            if let Some([_, modified]) = given.filter(|times| answer == 0 && is_date(&times[1]))
                && let Some(status) = status_at(folder as c_int, path, flags as c_int)
            {
                self.note_date(&status, date_of(modified.tv_sec, modified.tv_nsec));
            }
            answer
        }
    }
}
