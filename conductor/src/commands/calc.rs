//! `conductor calc`.

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use qscale_odds::{CommitChance, Odds, Setting};
use qscale_scenario::{Keyword, Model};
use serde::Serialize;
use std::fmt::Display;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  conductor calc --n 500 --f 50 --q 49 --kappa 5
  conductor calc --n 500 --f 50 --epochs 20        the chance of a commit within 20 epochs
  conductor calc --n 500 --f 75 --target 30        the cheapest q and kappa for 2^-30
  conductor calc spread --n 500 --p 0.02 --holders 1 --rounds 4
  conductor calc committee --n 500 --f 200 --size 325
  conductor calc paper";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    topic: Option<Topic>,
    #[command(flatten)]
    question: Question,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Args, Default, PartialEq)]
struct Question {
    /// The number of replicas [default: 100]
    #[arg(long)]
    n: Option<u32>,
    /// How many of them are faulty [default: n/10]
    #[arg(long)]
    f: Option<u32>,
    /// Votes in a certificate [default: 49, or the classical quorum if smaller]
    #[arg(long)]
    q: Option<u32>,
    /// Certified blocks in a row that commit the first [default: 5]
    #[arg(long)]
    kappa: Option<u32>,
    /// The timing assumption [default: partial-synchrony]
    #[arg(long, value_parser = model_parser())]
    model: Option<Model>,
    /// The share of replicas in a proposal's sample [default: 3/√n]
    #[arg(long)]
    p_sample: Option<f64>,
    /// The chance of a vote coin [default: 1.45·q/n; 1.9·q/n under synchrony]
    #[arg(long)]
    p_vote: Option<f64>,
    /// The share that a replica gossips to each round [default: 6/n; 10/n under synchrony]
    #[arg(long)]
    p_prop: Option<f64>,
    /// Give the chance of a commit within K epochs of a stall's end
    #[arg(long, value_name = "K")]
    epochs: Option<u32>,
    /// Find the cheapest q and kappa for a violation of at most 2^-BITS
    #[arg(long, value_name = "BITS", value_parser = bits, conflicts_with_all = ["q", "kappa", "epochs"])]
    target: Option<u32>,
}

#[derive(clap::Subcommand)]
enum Topic {
    /// The chance that gossip reaches everyone
    Spread {
        /// The number of replicas
        #[arg(long)]
        n: u32,
        /// The chance that a holder tells a given replica in a round
        #[arg(long)]
        p: f64,
        /// The replicas that have the message at the start
        #[arg(long, default_value_t = 1)]
        holders: u32,
        /// Rounds of gossip
        #[arg(long)]
        rounds: u32,
    },
    /// The best threshold for a static committee, and its chance of a violation
    Committee {
        /// The number of replicas
        #[arg(long)]
        n: u32,
        /// How many of them are faulty
        #[arg(long)]
        f: u32,
        /// The committee's members
        #[arg(long)]
        size: u32,
    },
    /// The paper's tables, computed again and shown beside the printed values
    Paper,
}

fn bits(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| "it is a whole number of bits: 30 means 2^-30, about 1e-9")
}

fn model_parser() -> impl TypedValueParser<Value = Model> {
    PossibleValuesParser::new(Model::ALL.iter().map(|model| model.name()))
        .try_map(|name| Model::from_name(&name).ok_or("unknown model"))
}

pub fn calc(Args { topic, question, json }: Args) -> Result<ExitCode> {
    anyhow::ensure!(
        topic.is_none() || question == Question::default(),
        "`spread`, `committee` and `paper` take their own options, after their name"
    );
    match topic {
        Some(Topic::Spread { n, p, holders, rounds }) => {
            show(&qscale_odds::spread(n, p, holders, rounds)?, json)
        }
        Some(Topic::Committee { n, f, size }) => show(&qscale_odds::committee(n, f, size)?, json),
        Some(Topic::Paper) => show(&qscale_odds::paper()?, json),
        None => answer(&question, json),
    }
}

fn answer(question: &Question, json: bool) -> Result<ExitCode> {
    let (n, model) = (question.n.unwrap_or(100), question.model.unwrap_or(Model::PartialSynchrony));
    let q = question.q.unwrap_or(model.default_q(n));
    let p_vote = |q| question.p_vote.unwrap_or(model.default_p_vote(n, q));
    let setting = Setting {
        n,
        f: question.f.unwrap_or(n / 10),
        q,
        kappa: question.kappa.unwrap_or(5),
        synchrony: model == Model::Synchrony,
        p_sample: question.p_sample.unwrap_or(model.default_p_sample(n)),
        p_vote: p_vote(q),
        p_prop: question.p_prop.unwrap_or(model.default_p_prop(n)),
        committee: None,
    };
    let mut odds = Odds::new(setting)?;
    if setting.f > model.tolerated(n) {
        complain!("warning: {model} tolerates {} faulty replicas of {n}", model.tolerated(n));
    }
    if let Some(bits) = question.target {
        return show(&qscale_odds::cheapest(setting, bits, p_vote)?, json);
    }
    if let Some(epochs) = question.epochs {
        odds.commit_within =
            vec![CommitChance { epochs, probability: odds.p_commit_within(epochs)? }];
    }
    show(&odds, json)
}

fn show(figures: &(impl Serialize + Display), json: bool) -> Result<ExitCode> {
    say!("{}", if json { serde_json::to_string_pretty(figures)? } else { figures.to_string() });
    Ok(ExitCode::SUCCESS)
}
