//! Seeded random scripts. Each step is drawn from those that `parking_lot`'s last scene allows.

use fastrand::Rng;

use crate::calls::{Call, Limit, Mode, Scene, Status, Step, THREADS};
use crate::compare::{End, Transcript, compare};
use crate::settle::alone;
use crate::team::{Lock, Team};

const STEPS: usize = 40;
const SEEDS: u64 = 30;

/// Most calls wait, so that queues form.
const LIMITS: [Limit; 8] = {
    use Limit::*;
    [Try, Zero, Expiry, Hour, Forever, Forever, Forever, Forever]
};

fn draw<L: Lock>(rng: &mut Rng, scene: &Scene, is_expiring: bool) -> Step {
    use Call::*;
    if is_expiring && rng.u8(..4) == 0 {
        return Step::Expire;
    }
    loop {
        let (thread, limit) = (rng.usize(..THREADS), LIMITS[rng.usize(..LIMITS.len())]);
        let calls: &[Call] = match scene.threads[thread] {
            Status::Blocked => continue,
            Status::Idle => &[Take(L::MODES[rng.usize(..L::MODES.len())], limit)],
            Status::InClosure => &[DowngradeToUpgradable],
            Status::Holds(_) if L::MODES == [Mode::Write] => &[Unlock, UnlockFair, Bump],
            Status::Holds(Mode::Write) => {
                &[Unlock, UnlockFair, Bump, Downgrade, DowngradeToUpgradable]
            }
            Status::Holds(Mode::Upgradable) => &[
                Unlock,
                UnlockFair,
                Bump,
                Downgrade,
                WithUpgraded,
                Upgrade(limit),
                Upgrade(limit),
            ],
            Status::Holds(_) => &[Unlock, Unlock, UnlockFair, Bump],
        };
        let call = calls[rng.usize(..calls.len())];
        if !(is_expiring && call.expires()) {
            return Step::By(thread, call);
        }
    }
}

fn record<Real: Lock>(seed: u64) -> Transcript {
    Team::<Real>::run(|team| {
        let (mut rng, mut scene) = (Rng::with_seed(seed), Scene::START);
        let step = |_| {
            let step = draw::<Real>(&mut rng, &scene, team.expiring().is_some());
            scene = team.take(step)?;
            Ok((step, scene))
        };
        (0..STEPS).map(step).collect()
    })
}

fn compare_scripts<Real: Lock, Ours: Lock>(name: &str) {
    let _alone = alone();
    let seeds = std::env::var("SEEDS").map_or(SEEDS, |it| it.parse().expect("SEEDS is a number"));
    let results: Vec<(usize, End)> = (0..seeds)
        .map(|seed| compare::<Ours>(&record::<Real>(seed)))
        .collect();
    let steps: usize = results.iter().map(|&(steps, _)| steps).sum();
    let [complete, races, readers_first] = [End::Complete, End::Race, End::ReadersFirst]
        .map(|end| results.iter().filter(|it| it.1 == end).count());
    println!(
        "{name}: {steps} steps agree; {complete} scripts to the end, {races} to a race, {readers_first} to a fair unlock"
    );
    assert!(
        steps * 4 >= results.len() * STEPS,
        "too little was compared"
    );
}

for_locks! {
    mutex_12: real_12, ours_12, Mutex;
    mutex_13: real_13, ours_13, Mutex;
    rwlock_12: real_12, ours_12, RwLock;
    rwlock_13: real_13, ours_13, RwLock;
    recursive_13: real_13, ours_13, RecursiveRwLock;
    => {
        #[test]
        fn the_same_threads_get_in() {
            compare_scripts::<Real, Ours>(module_path!());
        }
    }
}
