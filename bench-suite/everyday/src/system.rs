//! What some programs ask of the operating system. Where it refuses, the program is left out.

/// The exit code of a program that the system does not allow to run.
pub const NOT_PERMITTED: u8 = 3;

pub(crate) use os::*;

fn leave_out(cause: &str) -> ! {
    eprintln!("{cause}");
    std::process::exit(NOT_PERMITTED.into())
}

#[cfg(target_os = "linux")]
mod os {
    use std::path::PathBuf;
    use std::{fs, io, process};

    use super::leave_out;

    pub(crate) fn become_real_time() {
        // SAFETY: the structure holds only integers, and the call only reads it.
        let error: libc::c_int = unsafe {
            let mut parameters: libc::sched_param = std::mem::zeroed();
            parameters.sched_priority = 1;
            libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_RR, &parameters)
        };
        if error != 0 {
            leave_out("this process may not use SCHED_RR");
        }
    }

    /// Gives the calling thread the lowest ordinary priority.
    pub(crate) fn become_background() {
        // SAFETY: the call takes no pointers.
        if unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 19) } != 0 {
            leave_out("this process may not lower a thread's priority");
        }
    }

    /// How often the process's other threads have gone to sleep.
    pub(crate) fn sleeps_of_others() -> u64 {
        let sleeps = |who: libc::c_int| {
            // SAFETY: the structure holds only integers, and the call fills it.
            unsafe {
                let mut usage: libc::rusage = std::mem::zeroed();
                libc::getrusage(who, &mut usage);
                usage.ru_nvcsw as u64
            }
        };
        sleeps(libc::RUSAGE_SELF).saturating_sub(sleeps(libc::RUSAGE_THREAD))
    }

    /// While it lives, the process has half a CPU, in a new cgroup below its own.
    pub(crate) struct Quota(PathBuf);

    impl Quota {
        pub(crate) fn begin() -> Self {
            Self::try_begin().unwrap_or_else(|error| {
                leave_out(&format!("this process may not limit its CPU time: {error}"))
            })
        }

        fn try_begin() -> io::Result<Self> {
            let groups: String = fs::read_to_string("/proc/self/cgroup")?;
            let own_under = |controller: &str| {
                groups.lines().find_map(|line| {
                    let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
                    (controllers.split(',').any(|it| it == controller)).then_some(path)
                })
            };
            let (parent, limits): (String, &[(&str, &str)]) = match own_under("cpu") {
                Some(path) => (
                    format!("cpu{path}"),
                    &[
                        ("cpu.cfs_period_us", "20000"),
                        ("cpu.cfs_quota_us", "10000"),
                    ],
                ),
                None => (
                    own_under("").unwrap_or_default().to_owned(),
                    &[("cpu.max", "10000 20000")],
                ),
            };
            let id: String = process::id().to_string();
            let quota: Self = Self(format!("/sys/fs/cgroup/{parent}/bench-everyday-{id}").into());
            fs::create_dir(&quota.0)?;
            for (file, text) in limits.iter().chain([&("cgroup.procs", id.as_str())]) {
                fs::write(quota.0.join(file), text)?;
            }
            Ok(quota)
        }
    }

    impl Drop for Quota {
        fn drop(&mut self) {
            // A group that stays behind is empty once the process ends.
            let _ = fs::write(
                self.0.with_file_name("cgroup.procs"),
                process::id().to_string(),
            );
            let _ = fs::remove_dir(&self.0);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    const CAUSE: &str = "it needs Linux";

    pub(crate) fn become_real_time() {
        super::leave_out(CAUSE)
    }

    pub(crate) fn become_background() {
        super::leave_out(CAUSE)
    }

    pub(crate) fn sleeps_of_others() -> u64 {
        super::leave_out(CAUSE)
    }

    pub(crate) struct Quota;

    impl Quota {
        pub(crate) fn begin() -> Self {
            super::leave_out(CAUSE)
        }
    }
}
