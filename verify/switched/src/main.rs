//! Usage: switched [REQUESTS]
//!
//! A service on tokio, with a worker for each CPU. A request looks in two caches, and asks a pooled
//! connection if both miss. None of its own code takes a lock. It prints the requests served in a millisecond.

use std::convert::Infallible;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;

const CLIENTS: u64 = 128;
const KEYS: u64 = 20_000;

struct Database;

impl r2d2::ManageConnection for Database {
    type Connection = ();
    type Error = Infallible;

    fn connect(&self) -> Result<(), Infallible> {
        Ok(())
    }

    fn is_valid(&self, (): &mut ()) -> Result<(), Infallible> {
        Ok(())
    }

    fn has_broken(&self, (): &mut ()) -> bool {
        false
    }
}

/// About a microsecond of work.
fn query(key: u64) -> u64 {
    (0..500).fold(key, |value: u64, _| black_box(value.rotate_left(7) ^ key))
}

struct Service {
    admission: Semaphore,
    near: quick_cache::sync::Cache<u64, u64>,
    far: moka::sync::Cache<u64, u64>,
    pool: r2d2::Pool<Database>,
}

impl Service {
    async fn serve(&self, key: u64) -> u64 {
        let _permit = self.admission.acquire().await.expect("it is never closed");
        let fetch = || {
            let _connection: r2d2::PooledConnection<Database> =
                self.pool.get().expect("a connection");
            query(key)
        };
        self.near.get(&key).unwrap_or_else(|| {
            let value: u64 = self.far.get_with(key, fetch);
            self.near.insert(key, value);
            value
        })
    }
}

/// Low keys are far commoner than high ones.
fn key_of(request: u64) -> u64 {
    let uniform: u64 = (request.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) % KEYS;
    uniform.pow(4) / KEYS.pow(3)
}

fn main() {
    let requests: u64 =
        (std::env::args().nth(1)).map_or(200_000, |it| it.parse().expect("a number"));
    let service: Arc<Service> = Arc::new(Service {
        admission: Semaphore::new(CLIENTS as usize / 2),
        near: quick_cache::sync::Cache::new(500),
        far: moka::sync::Cache::new(5000),
        pool: r2d2::Pool::builder()
            .max_size(16)
            .build(Database)
            .expect("a pool"),
    });
    let client = |number: u64| {
        let service: Arc<Service> = service.clone();
        async move {
            let mut sum: u64 = 0;
            for request in (number..requests).step_by(CLIENTS as usize) {
                sum = sum.wrapping_add(service.serve(key_of(request)).await);
            }
            sum
        }
    };
    let runtime: tokio::runtime::Runtime = tokio::runtime::Runtime::new().expect("a runtime");
    let start: Instant = Instant::now();
    let sums: Vec<u64> = runtime.block_on(async {
        JoinSet::from_iter((0..CLIENTS).map(client))
            .join_all()
            .await
    });
    println!(
        "{:.0}",
        requests as f64 / start.elapsed().as_secs_f64() / 1e3
    );

    let answers: Vec<u64> = (0..KEYS).map(query).collect();
    let expected = (0..requests).map(|request| answers[key_of(request) as usize]);
    assert_eq!(
        sums.into_iter().fold(0, u64::wrapping_add),
        expected.fold(0, u64::wrapping_add)
    );
}
