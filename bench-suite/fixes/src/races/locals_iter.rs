//! One thread sums the threads' values while others make theirs.

use thread_local::ThreadLocal;

fn main() {
    let locals: ThreadLocal<u64> = ThreadLocal::new();
    std::thread::scope(|scope| {
        (0..4).for_each(|_| _ = scope.spawn(|| locals.get_or(|| 1)));
        assert!(locals.iter().sum::<u64>() <= 4);
    });
}
