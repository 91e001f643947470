//! The mutexes that the combining one is compared with, on data of any type.

/// A make of mutex that runs closures.
pub(crate) trait Exclusive {
    type Mutex<T: Send>: Sync + From<T>;

    fn with<T: Send, R: Send>(
        mutex: &Self::Mutex<T>,
        section: impl FnOnce(&mut T) -> R + Send,
    ) -> R;
}

impl Exclusive for std::sync::Mutex<()> {
    type Mutex<T: Send> = std::sync::Mutex<T>;

    #[inline(always)]
    fn with<T: Send, R: Send>(
        mutex: &Self::Mutex<T>,
        section: impl FnOnce(&mut T) -> R + Send,
    ) -> R {
        section(&mut mutex.lock().unwrap())
    }
}

impl Exclusive for qspinlock::Mutex<()> {
    type Mutex<T: Send> = qspinlock::Mutex<T>;

    #[inline(always)]
    fn with<T: Send, R: Send>(
        mutex: &Self::Mutex<T>,
        section: impl FnOnce(&mut T) -> R + Send,
    ) -> R {
        section(&mut mutex.lock())
    }
}

impl Exclusive for combining::Mutex<()> {
    type Mutex<T: Send> = combining::Mutex<T>;

    #[inline(always)]
    fn with<T: Send, R: Send>(
        mutex: &Self::Mutex<T>,
        section: impl FnOnce(&mut T) -> R + Send,
    ) -> R {
        mutex.with(section)
    }
}
