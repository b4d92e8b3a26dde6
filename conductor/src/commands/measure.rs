//! `conductor measure`.

use anyhow::{Context, Result};
use qscale_hunt::measure::EXPERIMENTS;
use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

const TABLES: &str = "tables.md";
const PREFACE: &str = "\
# Prediction beside measurement

`conductor measure` wrote this file and the plots beside it, from seeded runs in the simulator with
ideal cryptography. A measured share comes with its 95% interval, and a mean with two standard errors.
";

#[derive(clap::Args)]
#[command(after_help = "Example:\n  conductor measure --out docs/plots")]
pub struct Args {
    /// The folder for the plots, and for tables.md; files of those names are replaced
    #[arg(long)]
    out: PathBuf,
}

pub fn measure(Args { out }: Args) -> Result<ExitCode> {
    let write = |name: &str, text: &str| {
        let path = out.join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))
    };
    fs::create_dir_all(&out).with_context(|| format!("cannot create {}", out.display()))?;
    let mut tables = PREFACE.to_owned();
    for (done, experiment) in EXPERIMENTS.iter().enumerate() {
        complain!("{}/{} {}", done + 1, EXPERIMENTS.len(), experiment.name);
        let section = (experiment.run)()?;
        for (file, chart) in &section.plots {
            write(file, &chart.svg())?;
        }
        tables += &format!("\n{}", section.markdown());
    }
    write(TABLES, &tables)?;
    say!("{tables}");
    Ok(ExitCode::SUCCESS)
}
