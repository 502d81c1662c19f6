//! A live call, in the runner that keeps its fit.

use super::handle::Halt;
use super::messages::{Pace, Parcel};
use super::pool::{Lane, Runners};
use super::tasks::{EstimateLive, Factorise};
use crate::domain::Result;
use crate::store::Actor;

/// Up to this many bytes are a trial of a running experiment.
pub const TRIAL_BYTES: u64 = 4 << 20;

impl Runners {
    /// Estimates trials in the runner that keeps their fit, which is first factorised if none does. Calls for one fit
    /// and one length take turns, and wait for no others.
    pub async fn estimate_live(
        &self,
        actor: &Actor,
        key: Factorise,
        task: Parcel<EstimateLive>,
    ) -> Result<Parcel<Option<String>>> {
        let (slot, key) = (self.kept().slot(&key, self.store().budget()), Parcel::from(key));
        let (mut slot, mut room) = (slot.lock().await, self.store().budget().nothing());
        let pace = if task.bytes.len() as u64 <= TRIAL_BYTES { Pace::Urgent } else { Pace::Request };
        loop {
            // It is out of its slot while it works, so that it is killed if this is dropped.
            let kept = slot.take().and_then(|(mut runner, seat)| runner.is_alive().then_some((runner, seat)));
            let (mut runner, seat) = match kept {
                Some(kept) => kept,
                None => {
                    let (kept, _) = self.until_it_fits(Lane::Live, actor, &key, room.split_off()).await?;
                    self.replace(Pace::Request);
                    kept
                }
            };
            let halt = match runner.ask(&task, pace).await {
                Ok(answer) => {
                    *slot = Some((runner, seat));
                    return Ok(answer);
                }
                Err(Halt::Failed(error)) if !runner.is_busy => {
                    *slot = Some((runner, seat));
                    return Err(error);
                }
                Err(halt) => halt,
            };
            runner.end().await;
            drop(seat);
            room = self.room_after::<EstimateLive>(halt).await?;
        }
    }
}
