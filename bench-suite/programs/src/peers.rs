//! Other crates' locks, and our closure form, each driven in its best form.

use crossbeam_utils::CachePadded;
use lock_harness::workload::Subject;
use mcs::LockThen;

/// A mutex whose `lock` needs nothing from the caller.
macro_rules! guarded {
    ($name:ident, $mutex:ty $(, $unwrap:ident)?) => {
        #[doc = concat!("`", stringify!($mutex), "`.")]
        pub struct $name($mutex);

        impl Subject for $name {
            type Local = ();

            fn new() -> Self {
                Self(<$mutex>::new(0))
            }

            fn local() {}

            #[inline(always)]
            fn with(&self, (): &mut (), section: impl FnOnce(&mut u64)) {
                section(&mut self.0.lock()$(.$unwrap())?);
            }
        }
    };
}

guarded!(Std, std::sync::Mutex<u64>, unwrap);
guarded!(OldParkingLot, parking_lot_0_12::Mutex<u64>);
guarded!(Usync, usync::Mutex<u64>);
guarded!(Spin, spin::mutex::SpinMutex<u64>);
guarded!(ClhlockAllocating, clhlock::raw::spins::Mutex<u64>);

/// A reader-writer lock with std's interface.
macro_rules! poisoning {
    ($name:ident, $lock:ty) => {
        #[doc = concat!("`", stringify!($lock), "`.")]
        pub struct $name($lock);

        impl Subject for $name {
            type Local = ();

            fn new() -> Self {
                Self(<$lock>::new(0))
            }

            fn local() {}

            #[inline(always)]
            fn with(&self, (): &mut (), section: impl FnOnce(&mut u64)) {
                section(&mut self.0.write().unwrap());
            }

            #[inline(always)]
            fn read(&self, (): &mut (), section: impl FnOnce(&u64)) {
                section(&self.0.read().unwrap());
            }
        }
    };
}

poisoning!(StdRw, std::sync::RwLock<u64>);
poisoning!(Sharded, crossbeam_utils::sync::ShardedLock<u64>);

/// mcslock's raw lock, with a node that the thread keeps on a line of its own.
pub struct Mcslock<R>(mcslock::raw::Mutex<u64, R>);

impl<R: mcslock::relax::Relax> Subject for Mcslock<R> {
    type Local = CachePadded<mcslock::raw::MutexNode>;

    fn new() -> Self {
        Self(mcslock::raw::Mutex::new(0))
    }

    fn local() -> Self::Local {
        CachePadded::default()
    }

    #[inline(always)]
    fn with(&self, node: &mut Self::Local, section: impl FnOnce(&mut u64)) {
        self.0.lock_with_then(node, section);
    }
}

/// clhlock, passing each unlock's node to the next lock.
pub struct ClhlockReusing<R>(clhlock::raw::Mutex<u64, R>);

impl<R: clhlock::relax::Relax> Subject for ClhlockReusing<R> {
    type Local = Option<clhlock::raw::MutexNode>;

    fn new() -> Self {
        Self(clhlock::raw::Mutex::new(0))
    }

    fn local() -> Self::Local {
        Some(clhlock::raw::MutexNode::new())
    }

    #[inline(always)]
    fn with(&self, node: &mut Self::Local, section: impl FnOnce(&mut u64)) {
        let mut guard: clhlock::raw::MutexGuard<'_, u64, R> = self
            .0
            .lock_with(node.take().expect("the last unlock left a node"));
        section(&mut guard);
        *node = Some(guard.unlock());
    }
}

/// Our MCS lock with its node on the stack.
pub struct McsClosure(mcs::SpinMutex<u64>);

impl Subject for McsClosure {
    type Local = ();

    fn new() -> Self {
        Self(mcs::SpinMutex::new(0))
    }

    fn local() {}

    #[inline(always)]
    fn with(&self, (): &mut (), section: impl FnOnce(&mut u64)) {
        self.0.lock_then(section);
    }
}

/// lamlock, whose holder may run the closure.
pub struct Lamlock(lamlock::Lock<u64>);

impl Subject for Lamlock {
    type Local = ();

    fn new() -> Self {
        Self(lamlock::Lock::new(0))
    }

    fn local() {}

    #[inline(always)]
    fn with(&self, (): &mut (), section: impl FnOnce(&mut u64) + Send) {
        self.0.run(section).unwrap();
    }
}
