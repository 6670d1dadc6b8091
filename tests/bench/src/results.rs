//! The runs so far, and their files.

use crate::{
	eos,
	measure::Figures,
	plot,
	scenario::{Load, Scenario, System},
	sync::Speed,
};
use serde::Deserialize;
use serde_json::json;
use std::{error::Error, fs, path::Path};

#[derive(Default, Deserialize)]
pub struct Results {
	runs: Vec<Figures>,
	#[serde(default)]
	syncs: Vec<Speed>,
}

impl Results {
	pub fn read(folder: &Path) -> Result<Self, Box<dyn Error>> {
		let file = folder.join("bench.json");
		if !file.exists() {
			return Ok(Self::default());
		}
		let results = serde_json::from_slice(&fs::read(&file)?);
		Ok(results.map_err(|error| format!("{}: {error}", file.display()))?)
	}

	pub fn write(&self, folder: &Path) -> Result<(), Box<dyn Error>> {
		let eos =
			[4, 21].map(|producers| json!({ "producers": producers, "gap": eos::gap(producers) }));
		let cores = std::thread::available_parallelism()?;
		let report =
			json!({ "cores": cores, "eosModel": eos, "runs": self.runs, "syncs": self.syncs });
		fs::create_dir_all(folder)?;
		fs::write(folder.join("bench.json"), format!("{report:#}\n"))?;
		let of_blocks = self.runs.iter().filter(|it| it.scenario.load != Load::Users).cloned();
		plot::draw(&of_blocks.collect::<Vec<_>>(), &folder.join("bench.svg"))
	}

	/// It takes the place of an earlier run of the same.
	pub fn add(&mut self, run: Figures) {
		let is_same = |it: &&mut Figures| (it.scenario, it.system) == (run.scenario, run.system);
		match self.runs.iter_mut().find(is_same) {
			Some(earlier) => *earlier = run,
			None => self.runs.push(run),
		}
		let order = Scenario::all();
		self.runs.sort_by_key(|run| order.iter().position(|it| *it == run.scenario));
	}

	pub fn add_sync(&mut self, speed: Speed) {
		self.syncs.retain(|it| it.system != speed.system);
		self.syncs.push(speed);
	}

	pub fn best_tuning(&self, scenario: Scenario) -> Option<System> {
		let runs = self.runs.iter().filter(|run| run.scenario == scenario);
		let tuned = runs.filter(|run| matches!(run.system, System::GrandpaTuned(_)));
		tuned.min_by(|a, b| a.p50_ms.total_cmp(&b.p50_ms)).map(|run| run.system)
	}
}
