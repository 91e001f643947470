//! Repeats on a stand-in what `parking_lot` did, and says which differences are allowed.

use crate::calls::{Call, Mode, Scene, Status, Step};
use crate::team::{Lock, Team};

/// Each step, and the scene after it.
pub type Transcript = Vec<(Step, Scene)>;

/// Why a comparison has ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    Complete,
    /// `parking_lot` woke a writer together with readers, and either may win.
    Race,
    /// A fair unlock of `parking_lot`'s `RecursiveRwLock` puts readers ahead of a writer that came first.
    ReadersFirst,
}

/// Returns the number of steps that agree. It panics at a difference that is not allowed.
pub fn compare<Ours: Lock>(real: &Transcript) -> (usize, End) {
    Team::<Ours>::run(|team| {
        let (mut before, mut waiters) = (Scene::START, Vec::new());
        for (index, &(step, expected)) in real.iter().enumerate() {
            if step == Step::Expire {
                waiters.retain(|&(thread, _)| Some(thread) != team.expiring());
            }
            let scene = team.take(step)?;
            if scene != expected {
                let queue: Vec<Mode> = waiters.iter().map(|&(_, mode)| mode).collect();
                let Some(end) = excuse::<Ours>(step, &before, &queue) else {
                    let lines: String = real[..=index]
                        .iter()
                        .map(|it| format!("{it:?}\n"))
                        .collect();
                    panic!("parking_lot:\n{lines}but the stand-in ends with {scene:?}");
                };
                return Ok((index, end));
            }
            waiters.extend(wanted(step, &before));
            waiters.retain(|&(thread, _)| scene.threads[thread] == Status::Blocked);
            before = scene;
        }
        Ok((real.len(), End::Complete))
    })
}

/// The thread that may join the queue at this step, and what for.
fn wanted(step: Step, before: &Scene) -> Option<(usize, Mode)> {
    let Step::By(thread, call) = step else {
        return None;
    };
    match (call, before.threads[thread]) {
        (Call::Take(mode, _), _) | (Call::Bump, Status::Holds(mode)) => Some((thread, mode)),
        _ => None,
    }
}

/// Why the step may differ, if those in `queue` wait in that order.
fn excuse<L: Lock>(step: Step, before: &Scene, queue: &[Mode]) -> Option<End> {
    let is_read = |mode: &&Mode| matches!(mode, Mode::Read | Mode::Reread);
    let readers_ahead = queue.iter().take_while(is_read).count();
    if queue.get(readers_ahead) != Some(&Mode::Write) {
        return None;
    }
    let by_writer = match step {
        Step::By(thread, call) if before.threads[thread] == Status::Holds(Mode::Write) => {
            Some(call)
        }
        _ => None,
    };
    if L::IS_RECURSIVE {
        queue.iter().find(is_read)?;
        return match by_writer? {
            Call::Unlock => Some(End::Race),
            Call::UnlockFair | Call::Bump if readers_ahead == 0 => Some(End::ReadersFirst),
            _ => None,
        };
    }
    let wakes = step == Step::Expire || matches!(by_writer, Some(Call::Unlock | Call::Downgrade));
    (wakes && readers_ahead > 0).then_some(End::Race)
}
