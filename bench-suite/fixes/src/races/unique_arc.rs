//! A value is changed in place, once its other owner has gone.

use servo_arc::Arc;

fn main() {
    let mut value: Arc<u64> = Arc::new(1);
    let other: Arc<u64> = value.clone();
    std::thread::scope(|scope| {
        scope.spawn(move || assert_eq!(*other, 1));
        *Arc::make_mut(&mut value) += 1;
    });
    assert_eq!(*value, 2);
}
