// A program written for parking_lot. `api` includes it under each crate's imports in turn.

static JOBS: Mutex<Vec<u32>> = Mutex::new(Vec::new());
static POSTED: Condvar = Condvar::new();
static LOG: ReentrantMutex<std::cell::Cell<u32>> = ReentrantMutex::new(std::cell::Cell::new(0));

fn take_job() -> u32 {
    let mut jobs: MutexGuard<'_, Vec<u32>> = JOBS.lock();
    while jobs.is_empty() {
        let result: WaitTimeoutResult = POSTED.wait_for(&mut jobs, HOUR);
        assert!(!result.timed_out());
    }
    jobs.pop().unwrap()
}

fn log(amount: u32) {
    let outer: ReentrantMutexGuard<'_, _> = LOG.lock();
    LOG.lock().set(outer.get() + amount);
}

pub fn main() -> u32 {
    let workers = [(); 2].map(|()| thread::spawn(|| log(take_job())));
    JOBS.lock().push(20);
    let _: bool = POSTED.notify_one();
    let mut jobs = JOBS.try_lock_until(Instant::now() + HOUR).unwrap();
    jobs.push(21);
    let _: usize = POSTED.notify_all();
    MutexGuard::bump(&mut jobs);
    MutexGuard::unlock_fair(jobs);
    workers
        .into_iter()
        .for_each(|worker| worker.join().unwrap());

    let mut pair: Mutex<(u32, u32)> = Mutex::default();
    pair.get_mut().0 = LOG.lock().get();
    let mut first: MappedMutexGuard<'_, u32> = MutexGuard::map(pair.lock(), |pair| &mut pair.0);
    *first += 1;
    assert!(pair.is_locked() && pair.try_lock_for(Duration::ZERO).is_none());
    drop(first);
    let slice: &Mutex<[u32]> = &Mutex::from([pair.into_inner().0]);
    slice.try_lock().unwrap()[0]
}
