//! Turns a script's calls into those of each lock.

use std::time::Duration;

use crate::calls::{Call, Limit, Mode, Status};
use crate::team::{Lock, Port};

const HOUR: Duration = Duration::from_secs(3600);

/// Calls the one of four methods that has this limit.
macro_rules! take {
    ($lock:expr, $limit:expr, $expiry:expr, $wait:ident, $try:ident, $for:ident, $until:ident) => {
        match $limit {
            Limit::Try => $lock.$try(),
            Limit::Zero => $lock.$for(Duration::ZERO),
            Limit::Expiry => $lock.$until($expiry),
            Limit::Hour => $lock.$for(HOUR),
            Limit::Forever => Some($lock.$wait()),
        }
    };
}

macro_rules! mutex {
    ($($krate:ident),*) => {$(
        impl Lock for $krate::Mutex<()> {
            const MODES: &[Mode] = &[Mode::Write];
            const IS_RECURSIVE: bool = false;

            fn serve(&self, port: &Port) {
                let mut guard = None;
                while let Some((call, expiry)) = port.next(guard.as_ref().map_or(Status::Idle, |_| Status::Holds(Mode::Write))) {
                    match call {
                        Call::Take(_, limit) => guard = take!(self, limit, expiry, lock, try_lock, try_lock_for, try_lock_until),
                        Call::Bump => $krate::MutexGuard::bump(guard.as_mut().unwrap()),
                        Call::Unlock => guard = None,
                        Call::UnlockFair => $krate::MutexGuard::unlock_fair(guard.take().unwrap()),
                        _ => unreachable!("{call:?}"),
                    }
                }
            }

            fn flags(&self) -> (bool, bool) {
                (self.is_locked(), self.is_locked())
            }
        }
    )*};
}

enum Guard<R, U, W> {
    None,
    Read(R),
    Upgradable(U),
    Write(W),
}

impl<R, U, W> Guard<R, U, W> {
    fn status(&self) -> Status {
        match self {
            Self::None => Status::Idle,
            Self::Read(_) => Status::Holds(Mode::Read),
            Self::Upgradable(_) => Status::Holds(Mode::Upgradable),
            Self::Write(_) => Status::Holds(Mode::Write),
        }
    }
}

macro_rules! rwlock {
    ($krate:ident::$lock:ident, is_recursive: $is_recursive:literal $(, $reread:ident: $($method:ident),*)?) => {
        impl Lock for $krate::$lock<()> {
            const MODES: &[Mode] = &[Mode::Read, Mode::Upgradable, Mode::Write $(, Mode::$reread)?];
            const IS_RECURSIVE: bool = $is_recursive;

            fn serve(&self, port: &Port) {
                use $krate::lock_api::{RwLockReadGuard as R, RwLockUpgradableReadGuard as U, RwLockWriteGuard as W};
                let mut guard = Guard::None;
                while let Some((call, expiry)) = port.next(guard.status()) {
                    guard = match (guard, call) {
                        (Guard::None, Call::Take(Mode::Read, limit)) => {
                            take!(self, limit, expiry, read, try_read, try_read_for, try_read_until).map_or(Guard::None, Guard::Read)
                        }
                        $((Guard::None, Call::Take(Mode::$reread, limit)) => {
                            take!(self, limit, expiry, $($method),*).map_or(Guard::None, Guard::Read)
                        })?
                        (Guard::None, Call::Take(Mode::Upgradable, limit)) => {
                            take!(self, limit, expiry, upgradable_read, try_upgradable_read, try_upgradable_read_for, try_upgradable_read_until)
                                .map_or(Guard::None, Guard::Upgradable)
                        }
                        (Guard::None, Call::Take(Mode::Write, limit)) => {
                            take!(self, limit, expiry, write, try_write, try_write_for, try_write_until).map_or(Guard::None, Guard::Write)
                        }
                        (Guard::Upgradable(it), Call::Upgrade(limit)) => match limit {
                            Limit::Try => U::try_upgrade(it),
                            Limit::Zero => U::try_upgrade_for(it, Duration::ZERO),
                            Limit::Expiry => U::try_upgrade_until(it, expiry),
                            Limit::Hour => U::try_upgrade_for(it, HOUR),
                            Limit::Forever => Ok(U::upgrade(it)),
                        }
                        .map_or_else(Guard::Upgradable, Guard::Write),
                        (Guard::Upgradable(mut it), Call::WithUpgraded) => {
                            it.with_upgraded(|()| port.next(Status::InClosure));
                            Guard::Upgradable(it)
                        }
                        (Guard::Upgradable(it), Call::Downgrade) => Guard::Read(U::downgrade(it)),
                        (Guard::Write(it), Call::Downgrade) => Guard::Read(W::downgrade(it)),
                        (Guard::Write(it), Call::DowngradeToUpgradable) => Guard::Upgradable(W::downgrade_to_upgradable(it)),
                        (mut guard, Call::Bump) => {
                            match &mut guard {
                                Guard::Read(it) => R::bump(it),
                                Guard::Upgradable(it) => U::bump(it),
                                Guard::Write(it) => W::bump(it),
                                Guard::None => unreachable!(),
                            }
                            guard
                        }
                        (guard, Call::UnlockFair) => {
                            match guard {
                                Guard::Read(it) => R::unlock_fair(it),
                                Guard::Upgradable(it) => U::unlock_fair(it),
                                Guard::Write(it) => W::unlock_fair(it),
                                Guard::None => unreachable!(),
                            }
                            Guard::None
                        }
                        (_, Call::Unlock) => Guard::None,
                        _ => unreachable!("{call:?}"),
                    };
                }
            }

            fn flags(&self) -> (bool, bool) {
                (self.is_locked(), self.is_locked_exclusive())
            }
        }
    };
}

mutex!(real_12, ours_12, real_13, ours_13);
rwlock!(real_12::RwLock, is_recursive: false, Reread: read_recursive, try_read_recursive, try_read_recursive_for, try_read_recursive_until);
rwlock!(ours_12::RwLock, is_recursive: false, Reread: read_recursive, try_read_recursive, try_read_recursive_for, try_read_recursive_until);
rwlock!(real_13::RwLock, is_recursive: false);
rwlock!(ours_13::RwLock, is_recursive: false);
rwlock!(real_13::RecursiveRwLock, is_recursive: true);
rwlock!(ours_13::RecursiveRwLock, is_recursive: true);
