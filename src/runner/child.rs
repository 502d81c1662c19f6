//! The life of a runner's process.

use std::io::{Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::runtime::{Builder, Handle};

use super::memory::{self, ALLOWANCE_BYTES};
use super::messages::{Lengths, News, Order, Pace, Parcel, encode, from_json};
use super::system;
use super::tasks::{self, Context};
use crate::domain::{Error, Result};
use crate::store::Store;

const STACK_BYTES: usize = 8 << 20;

/// Does the tasks that come on standard input. That closes when the server ends, however it ends, and then so does this.
pub fn serve_tasks() -> Result<()> {
    system::prepare_runner();
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let runtime = runtime.handle();
    let (_entered, mut input) = (runtime.enter(), std::io::stdin().lock());
    let Some((Order::Open(entrance), _)) = receive(&mut input)? else {
        return Err(Error::invalid("a runner is started by gpcsd serve or gpcsd worker; run one of those"));
    };
    // Standard output allocates its buffer when it is first used, which must be before an allocation can ask.
    std::io::stdout().flush()?;
    let store = Store::enter(entrance)?;
    let context = Arc::new(Context::new(store.clone(), |news| send(&news, &Parcel::from(Vec::new()))));
    runtime.spawn(async move { store.ping().await });
    memory::start(|bytes| send(&News::Wants(bytes), &Parcel::from(Vec::new())))?;
    let mut pools: [Option<ThreadPool>; 3] = Default::default();
    while let Some((order, parcel)) = receive(&mut input)? {
        match order {
            Order::Open(_) => return Err(Error::internal("a runner was opened twice")),
            Order::Grant(bytes) => memory::grant(bytes),
            Order::Run { task, pace, granted_bytes } => {
                memory::begin_task(granted_bytes, !context.keeps_a_fit());
                let pool = match &mut pools[pace as usize] {
                    Some(pool) => pool,
                    none => none.insert(threads(pace, runtime)?),
                };
                let context = context.clone();
                pool.spawn(move || answer(guarded(|| tasks::run(&task, parcel, &context)), pace));
            }
        }
    }
    // Nothing is dropped: a task under way is not waited for, and closing SQLite would write to a folder that whoever
    // stopped the server may already be copying or deleting.
    std::process::exit(0)
}

/// A thread cannot raise its priority again, so each pace has threads of its own.
fn threads(pace: Pace, runtime: &Handle) -> Result<ThreadPool> {
    // A count of zero is one thread for each core.
    let (count, niceness, name) = match pace {
        Pace::Urgent => (1, 0, "urgent"),
        Pace::Request => (0, 8, "request"),
        Pace::Job => (0, 15, "job"),
    };
    let spawn = |thread: rayon::ThreadBuilder| {
        let runtime = runtime.clone();
        let work = move || {
            let _entered = runtime.enter();
            system::give_way(niceness);
            thread.run();
        };
        std::thread::Builder::new().name(name.into()).stack_size(STACK_BYTES).spawn(work).map(drop)
    };
    ThreadPoolBuilder::new().num_threads(count).spawn_handler(spawn).build().map_err(Error::internal)
}

fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::internal(format!("the work met a fault in gpcsd: {}", text.unwrap_or("a panic"))))
    })
}

fn answer(outcome: Result<Parcel<Vec<u8>>>, pace: Pace) {
    let (peak_bytes, error) = (memory::end_task(), outcome.as_ref().err().cloned());
    send(&News::Ended { error, peak_bytes }, &outcome.unwrap_or_else(|_| Vec::new().into()));
    // The next trial would only have to take it again.
    if peak_bytes > ALLOWANCE_BYTES && pace != Pace::Urgent {
        system::trim();
    }
}

/// The order with its JSON and its bytes, or nothing once the server has gone.
fn receive(input: &mut impl Read) -> Result<Option<(Order, Parcel<Vec<u8>>)>> {
    let mut read = || {
        let mut lengths = Lengths::default();
        input.read_exact(bytemuck::bytes_of_mut(&mut lengths))?;
        let mut parts = lengths.map(|length| vec![0; length as usize]);
        parts.iter_mut().try_for_each(|part| input.read_exact(part)).map(|()| parts)
    };
    let Ok([message, value, bytes]) = read() else { return Ok(None) };
    Ok(Some((from_json(&message)?, Parcel { value, bytes })))
}

/// Nothing is allocated while the output is locked, since an allocation may need the output to ask for memory.
fn send(news: &News, Parcel { value, bytes }: &Parcel<Vec<u8>>) {
    let (Ok(start), mut output) = (encode(news, value, bytes), std::io::stdout().lock()) else { return };
    // This fails only once the server has gone, which ends the process.
    output.write_all(&start).and_then(|()| output.write_all(bytes)).and_then(|()| output.flush()).ok();
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;
    use crate::domain::Code;

    #[tokio::test]
    async fn a_panic_on_any_thread_fails_its_task_and_the_threads_work_on() {
        let pool = threads(Pace::Job, &Handle::current()).unwrap();
        let sum = |count| pool.install(|| guarded(|| Ok((0..count).into_par_iter().map(|n| [1, 2][n]).sum::<i32>())));
        let error = sum(8usize).unwrap_err();
        assert!(error.code == Code::Internal && error.detail.contains("index out of bounds"), "{error}");
        assert_eq!(sum(2), Ok(3));
    }
}
