//! `gpcsd run`: files in, results out, through the same API as any other client.

mod args;
mod contrast;
mod inputs;
mod results;
mod work;

use std::process::ExitCode;

pub use self::args::RunArgs;
use self::inputs::Input;
use self::work::{AT_ONCE_HERE, Ending, Work};
use super::private::Private;
use super::process::{runtime, signal};
use super::remote::{Remote, unwritable};
use crate::domain::{Code, Error, Result};

pub fn run(args: &RunArgs) -> ExitCode {
    let ending = attempt(args).unwrap_or_else(|error| {
        super::tell(format!("gpcsd: {error}"));
        Ending::of(&error, if error.code == Code::Internal { Ending::Hindered } else { Ending::Usage })
    });
    ExitCode::from(ending as u8)
}

/// Fails only for what stands in the way of every file.
fn attempt(args: &RunArgs) -> Result<Ending> {
    let (request, inputs) = (args.request()?, Input::all(&args.files)?);
    let is_taken =
        |input: &&Input| args.out.join(&input.name).read_dir().is_ok_and(|mut inside| inside.next().is_some());
    if let Some(input) = inputs.iter().find(is_taken).filter(|_| !args.overwrite) {
        let folder = args.out.join(&input.name);
        return Err(Error::invalid(format!("{} is not empty; give another --out, or --overwrite", folder.display())));
    }
    if let Some(url) = args.server.as_ref().filter(|url| !["http", "https"].contains(&url.scheme())) {
        return Err(Error::invalid(format!("--server is {url}; start it with http:// or https://")));
    }
    std::fs::create_dir_all(&args.out).map_err(unwritable(&args.out))?;
    let runtime = runtime()?;
    let (remote, _own) = match &args.server {
        Some(url) => (Remote::new(url.as_str(), args.token.clone(), false)?, None),
        None => {
            let own = Private::start(None, Some(AT_ONCE_HERE))?;
            (Remote::new(&own.server.url(), Some(own.token.clone()), true)?, Some(own))
        }
    };
    let work = Work::new(args, remote, request);
    runtime.block_on(async {
        let ending = tokio::select! {
            ending = work.all(&inputs) => ending,
            () = signal() => Ok(Ending::Interrupted),
        };
        work.cancel_unfinished().await;
        ending
    })
}
