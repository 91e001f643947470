//! Two threads intern one value, and drop it.

use internment::ArcIntern;

fn main() {
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| assert_eq!(*ArcIntern::new(String::from("name")), "name"));
        }
    });
}
