BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
CREATE TABLE campaign (
	id INTEGER NOT NULL, 
	name VARCHAR NOT NULL, 
	prefix VARCHAR NOT NULL, 
	text VARCHAR NOT NULL, 
	seed INTEGER NOT NULL, 
	engine VARCHAR NOT NULL, 
	submitted_at DATETIME NOT NULL, 
	state VARCHAR NOT NULL, 
	verdict VARCHAR NOT NULL, 
	reason VARCHAR NOT NULL, 
	edition INTEGER NOT NULL, 
	weighed INTEGER NOT NULL, 
	setbacks INTEGER NOT NULL, 
	truth JSON, folder VARCHAR, 
	PRIMARY KEY (id), 
	UNIQUE (name), 
	UNIQUE (prefix)
);
INSERT INTO "campaign" VALUES(1,'one','one','
name = "one"
factors.L = { range = [1, 100], unit = "nM" }
noise = { kind = "lognormal", sigma = 0.1, background = 0.1, plate_sd = 0.1 }
models.flat = { signal = "a", priors = { a = "loguniform(0.1, 100)" } }
models.rising = { signal = "b * L", priors = { b = "loguniform(0.01, 1)" } }
design.wells = 2
budget = { rounds = 2 }
stopping.threshold = 1000000000.0
',0,'exact','2030-01-07 10:00:00.000000','active','running','The Bayes factor for rising over flat is 1.82, short of the threshold of 1e+09.',2,2,0,'{"pipetting_error": 1.0, "noise": "lognormal", "sigma": 0.1, "plate_sd": 0.0, "outlier_share": 0.0, "outlier_fold": 3.0, "saturation": null, "channel": "signal", "truth": "rising", "parameters": {"b": 0.1}, "background": null, "seed": 0}','/lab/one');
CREATE TABLE event (
	id INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	campaign_id INTEGER, 
	plate_id INTEGER, 
	kind VARCHAR NOT NULL, 
	message VARCHAR NOT NULL, 
	"by" VARCHAR, 
	alert_due BOOLEAN NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(campaign_id) REFERENCES campaign (id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "event" VALUES(1,'2030-01-07 10:00:00.000000',1,NULL,'submitted','one is submitted.','tester',0);
INSERT INTO "event" VALUES(2,'2030-01-07 10:00:00.000000',1,1,'designed','one-r1 is designed: 2 conditions in 4 wells, expected to give 0.50 nats (model).',NULL,0);
INSERT INTO "event" VALUES(3,'2030-01-07 10:00:00.000000',1,1,'stand_in','Label a 96-well plate one-r1 and seed it, 100 µL a well.
- wells: D8 F6 G4 H7 (done)','stand-in',0);
INSERT INTO "event" VALUES(4,'2030-01-07 10:00:00.000000',1,1,'stand_in','Load the deck with:
- the plate one-r1, in place of any other
- at least 77 µL of L at 1 uM in stocks A1
- at least 1923 µL of diluent in diluent A1
- the p20 tips in full racks
- the p300 tips in full racks (done)','stand-in',0);
INSERT INTO "event" VALUES(5,'2030-01-07 10:00:00.000000',1,1,'dispensing','Dosing one-r1: 7 transfers.',NULL,0);
INSERT INTO "event" VALUES(6,'2030-01-07 10:01:10.000000',1,1,'dosed','one-r1 is dosed, and is due to be read on Tue 2030-01-08 10:01.',NULL,0);
INSERT INTO "event" VALUES(7,'2030-01-07 10:01:10.000000',1,1,'stand_in','Move one-r1 from the deck to the incubator''s transfer station. (done)','stand-in',0);
INSERT INTO "event" VALUES(8,'2030-01-07 10:01:10.000000',1,1,'incubating','one-r1 is in the incubator.',NULL,0);
INSERT INTO "event" VALUES(9,'2030-01-08 10:01:10.000000',1,1,'stand_in','Take one-r1 from the incubator''s transfer station. Put it in the reader. (done)','stand-in',0);
INSERT INTO "event" VALUES(10,'2030-01-08 10:01:10.000000',1,1,'read','one-r1 is read: 4 readings (simulated).',NULL,0);
INSERT INTO "event" VALUES(11,'2030-01-08 10:01:10.000000',1,1,'done','one-r1 passes its checks.',NULL,0);
INSERT INTO "event" VALUES(12,'2030-01-08 10:01:10.000000',1,NULL,'evidence','one, round 1, 4 wells in all. The Bayes factor for rising over flat is 2.23, short of the threshold of 1e+09.',NULL,0);
INSERT INTO "event" VALUES(13,'2030-01-08 10:01:10.000000',1,2,'designed','one-r2 is designed: 2 conditions in 4 wells, expected to give 0.50 nats (model).',NULL,0);
INSERT INTO "event" VALUES(14,'2030-01-08 10:01:10.000000',1,2,'stand_in','Label a 96-well plate one-r2 and seed it, 100 µL a well.
- wells: A9 B6 G4 H7 (done)','stand-in',0);
INSERT INTO "event" VALUES(15,'2030-01-08 10:01:10.000000',1,2,'stand_in','Load the deck with:
- the plate one-r2, in place of any other
- at least 70 µL of L at 1 uM in stocks A1
- at least 1930 µL of diluent in diluent A1
- the p20 tips as they are, 3 used
- the p300 tips as they are, 4 used (done)','stand-in',0);
INSERT INTO "event" VALUES(16,'2030-01-08 10:01:10.000000',1,2,'dispensing','Dosing one-r2: 7 transfers.',NULL,0);
INSERT INTO "event" VALUES(17,'2030-01-08 10:02:20.000000',1,2,'dosed','one-r2 is dosed, and is due to be read on Wed 2030-01-09 10:02.',NULL,0);
INSERT INTO "event" VALUES(18,'2030-01-08 10:02:20.000000',1,2,'stand_in','Move one-r2 from the deck to the incubator''s transfer station. (done)','stand-in',0);
INSERT INTO "event" VALUES(19,'2030-01-08 10:02:20.000000',1,2,'incubating','one-r2 is in the incubator.',NULL,0);
INSERT INTO "event" VALUES(20,'2030-01-08 10:02:20.000000',1,1,'excluded','one-r1 D8 is excluded: bubble','tester',0);
INSERT INTO "event" VALUES(21,'2030-01-08 10:02:20.000000',1,NULL,'evidence','one, round 1, 3 wells in all. The Bayes factor for rising over flat is 1.82, short of the threshold of 1e+09.',NULL,0);
CREATE TABLE exclusion (
	id INTEGER NOT NULL, 
	plate_id INTEGER NOT NULL, 
	well VARCHAR, 
	reason VARCHAR NOT NULL, 
	"by" VARCHAR NOT NULL, 
	at DATETIME NOT NULL, 
	undone_by VARCHAR, 
	undone_at DATETIME, 
	PRIMARY KEY (id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "exclusion" VALUES(1,1,'D8','bubble','tester','2030-01-08 10:02:20.000000',NULL,NULL);
CREATE TABLE export (
	id INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	name VARCHAR NOT NULL, 
	sha256 VARCHAR NOT NULL, 
	kept VARCHAR NOT NULL, 
	plate_id INTEGER, 
	refusal VARCHAR, 
	PRIMARY KEY (id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
CREATE TABLE folder (
	id INTEGER NOT NULL, 
	mode VARCHAR, 
	virtual_now DATETIME, 
	PRIMARY KEY (id)
);
INSERT INTO "folder" VALUES(1,'simulated','2030-01-08 10:02:20.000000');
CREATE TABLE lab (
	id INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	path VARCHAR NOT NULL, 
	settings JSON NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "lab" VALUES(1,'2030-01-07 10:00:00.000000','bench/lab.toml','{"stocks": {"L": {"concentration": 1, "unit": "uM"}}, "plate": {"blanks": 1, "references": 1, "replicates": 1}, "timeouts": {"retry_s": 0}, "people": {"timezone": "UTC"}, "simulation": {"truth": "rising", "parameters": {"rising": {"b": 0.1}}}}');
CREATE TABLE memory (
	campaign_id INTEGER NOT NULL, 
	model VARCHAR NOT NULL, 
	arrays BLOB NOT NULL, 
	PRIMARY KEY (campaign_id, model), 
	FOREIGN KEY(campaign_id) REFERENCES campaign (id)
);
INSERT INTO "memory" VALUES(1,'rising',X'6B657074');
CREATE TABLE "plan" (
	plate_id INTEGER NOT NULL, 
	design JSON NOT NULL, 
	"plan" JSON NOT NULL, 
	PRIMARY KEY (plate_id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "plan" VALUES(1,'{"conditions": [{"doses": {"L": 80.85188850177086}, "cell_line": null}, {"doses": {"L": 54.612244977415536}, "cell_line": null}], "policy": "information", "utility": "model", "seed": 1752639628, "expected_gain": 0.5, "expected_gain_se": 0.0, "model_gain": 0.5, "model_gain_se": 0.0}','{"layout": {"size": 96, "wells": [{"well": "D8", "role": "reference", "condition": {"doses": {"L": 100.0}, "cell_line": null}}, {"well": "F6", "role": "sample", "condition": {"doses": {"L": 54.612244977415536}, "cell_line": null}}, {"well": "G4", "role": "blank", "condition": {"doses": {"L": 0.0}, "cell_line": null}}, {"well": "H7", "role": "sample", "condition": {"doses": {"L": 80.85188850177086}, "cell_line": null}}]}, "pipettes": [{"name": "p20", "min_ul": 1.0, "max_ul": 20.0, "step_ul": 0.1, "tips": 384}, {"name": "p300", "min_ul": 20.0, "max_ul": 300.0, "step_ul": 0.1, "tips": 288}], "start_ul": 100.0, "reagents": [{"name": "L", "location": {"labware": "stocks", "well": "A1"}, "concentrations": {"L": 1000.0}, "used_ul": 47.1, "needed_ul": 76.52}, {"name": "diluent", "location": {"labware": "diluent", "well": "A1"}, "concentrations": {}, "used_ul": 352.9, "needed_ul": 1923.48}], "transfers": [{"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "G4"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "F6"}, "volume_ul": 89.1, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "H7"}, "volume_ul": 83.8, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "D8"}, "volume_ul": 80.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "assay", "well": "F6"}, "volume_ul": 10.9, "pipette": "p20", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "assay", "well": "H7"}, "volume_ul": 16.2, "pipette": "p20", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "assay", "well": "D8"}, "volume_ul": 20.0, "pipette": "p20", "new_tip": true, "mix_ul": 0.0}], "reached": {"G4": {"L": 0.0}, "F6": {"L": 54.5}, "H7": {"L": 81.0}, "D8": {"L": 100.0}}, "routes": {"G4": {"L": []}, "F6": {"L": []}, "H7": {"L": []}, "D8": {"L": []}}}');
INSERT INTO "plan" VALUES(2,'{"conditions": [{"doses": {"L": 51.30581818664427}, "cell_line": null}, {"doses": {"L": 55.869215379637396}, "cell_line": null}], "policy": "information", "utility": "model", "seed": 527439898, "expected_gain": 0.5, "expected_gain_se": 0.0, "model_gain": 0.5, "model_gain_se": 0.0}','{"layout": {"size": 96, "wells": [{"well": "A9", "role": "sample", "condition": {"doses": {"L": 51.30581818664427}, "cell_line": null}}, {"well": "B6", "role": "blank", "condition": {"doses": {"L": 0.0}, "cell_line": null}}, {"well": "G4", "role": "reference", "condition": {"doses": {"L": 100.0}, "cell_line": null}}, {"well": "H7", "role": "sample", "condition": {"doses": {"L": 55.869215379637396}, "cell_line": null}}]}, "pipettes": [{"name": "p20", "min_ul": 1.0, "max_ul": 20.0, "step_ul": 0.1, "tips": 384}, {"name": "p300", "min_ul": 20.0, "max_ul": 300.0, "step_ul": 0.1, "tips": 288}], "start_ul": 100.0, "reagents": [{"name": "L", "location": {"labware": "stocks", "well": "A1"}, "concentrations": {"L": 1000.0}, "used_ul": 41.5, "needed_ul": 69.8}, {"name": "diluent", "location": {"labware": "diluent", "well": "A1"}, "concentrations": {}, "used_ul": 358.5, "needed_ul": 1930.2}], "transfers": [{"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "G4"}, "volume_ul": 80.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "B6"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "H7"}, "volume_ul": 88.8, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "assay", "well": "A9"}, "volume_ul": 89.7, "pipette": "p300", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "assay", "well": "G4"}, "volume_ul": 20.0, "pipette": "p20", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "assay", "well": "H7"}, "volume_ul": 11.2, "pipette": "p20", "new_tip": true, "mix_ul": 0.0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "assay", "well": "A9"}, "volume_ul": 10.3, "pipette": "p20", "new_tip": true, "mix_ul": 0.0}], "reached": {"G4": {"L": 100.0}, "B6": {"L": 0.0}, "H7": {"L": 56.0}, "A9": {"L": 51.5}}, "routes": {"G4": {"L": []}, "B6": {"L": []}, "H7": {"L": []}, "A9": {"L": []}}}');
CREATE TABLE plate (
	id INTEGER NOT NULL, 
	campaign_id INTEGER NOT NULL, 
	lab_id INTEGER, 
	name VARCHAR NOT NULL, 
	round INTEGER NOT NULL, 
	wells INTEGER NOT NULL, 
	state VARCHAR NOT NULL, 
	created_at DATETIME NOT NULL, 
	due_at DATETIME, 
	dosed_at DATETIME, 
	read_at DATETIME, 
	expected_gain FLOAT, 
	on_deck BOOLEAN NOT NULL, 
	slot INTEGER, 
	moving BOOLEAN NOT NULL, 
	trouble VARCHAR NOT NULL, 
	flags JSON NOT NULL, 
	usage JSON NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(campaign_id) REFERENCES campaign (id), 
	FOREIGN KEY(lab_id) REFERENCES lab (id), 
	UNIQUE (name)
);
INSERT INTO "plate" VALUES(1,1,1,'one-r1',1,4,'done','2030-01-07 10:00:00.000000',NULL,'2030-01-07 10:01:10.000000','2030-01-08 10:01:10.000000',0.5,0,NULL,0,'','[]','{"tips": {"p300": 4, "p20": 3}, "reagents_ul": {"diluent": 352.9, "L": 47.1}}');
INSERT INTO "plate" VALUES(2,1,1,'one-r2',2,4,'incubating','2030-01-08 10:01:10.000000','2030-01-09 10:02:20.000000','2030-01-08 10:02:20.000000',NULL,0.5,0,0,0,'','[]','{"tips": {"p300": 4, "p20": 3}, "reagents_ul": {"diluent": 358.5, "L": 41.5}}');
CREATE TABLE posterior (
	revision_id INTEGER NOT NULL, 
	summary JSON NOT NULL, 
	draws BLOB NOT NULL, 
	PRIMARY KEY (revision_id), 
	FOREIGN KEY(revision_id) REFERENCES revision (id)
);
INSERT INTO "posterior" VALUES(1,'{"engine": "exact", "seed": 0, "wells": 0, "models": {"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": []}, "log_evidence_by_prior": {}, "warnings": []}, "rising": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": []}, "log_evidence_by_prior": {}, "warnings": []}}, "warnings": []}',X'7801AB564ACB492C51B252A8562A0092D1867A063A0A467A06B1B53A0A4A4599C59979E9D8246B01B21E0F06');
INSERT INTO "posterior" VALUES(2,'{"engine": "exact", "seed": 0, "wells": 4, "models": {"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.31002551887238755, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": []}, "log_evidence_by_prior": {}, "warnings": []}, "rising": {"log_evidence": 0.8, "log_evidence_se": 0.001, "probability": 0.6899744811276125, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": []}, "log_evidence_by_prior": {}, "warnings": []}}, "warnings": []}',X'7801AB564ACB492C51B252A8562A0092D1867A063A0A467A06B1B53A0A4A4599C59979E9D8246B01B21E0F06');
INSERT INTO "posterior" VALUES(3,'{"engine": "exact", "seed": 0, "wells": 3, "models": {"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.35434369377420455, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": []}, "log_evidence_by_prior": {}, "warnings": []}, "rising": {"log_evidence": 0.6000000000000001, "log_evidence_se": 0.001, "probability": 0.6456563062257954, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": []}, "log_evidence_by_prior": {}, "warnings": []}}, "warnings": []}',X'7801AB564ACB492C51B252A8562A0092D1867A063A0A467A06B1B53A0A4A4599C59979E9D8246B01B21E0F06');
CREATE TABLE read (
	id INTEGER NOT NULL, 
	plate_id INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	source VARCHAR NOT NULL, 
	digest VARCHAR NOT NULL, 
	channel VARCHAR, 
	reference VARCHAR, 
	readings JSON NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "read" VALUES(1,1,'2030-01-08 10:01:10.000000','simulated','e70f8b2955b234867b1ad35e0bb04f0ccf07f570a1ea2e74ac8bee6ce72d579d',NULL,NULL,'[{"well": "D8", "channel": "signal", "value": 10.387254197630831, "marker": null, "saturated": false}, {"well": "F6", "channel": "signal", "value": 5.4820420711890225, "marker": null, "saturated": false}, {"well": "G4", "channel": "signal", "value": 0.08871744833606932, "marker": null, "saturated": false}, {"well": "H7", "channel": "signal", "value": 7.180886338755666, "marker": null, "saturated": false}]');
CREATE TABLE result (
	plate_id INTEGER NOT NULL, 
	left_out JSON NOT NULL, 
	qc JSON, 
	observations JSON NOT NULL, 
	PRIMARY KEY (plate_id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "result" VALUES(1,'{}','{"passed": true, "reasons": [], "z_prime": null, "blank_cv": null, "reference_cv": null, "replicate_cv": null, "drift": {}, "flags": {}}','[{"doses": {"L": 100.0}, "cell_line": null, "value": 10.387254197630831, "censored": false, "plate": "one-r1", "well": "D8", "round": 1, "routes": {"L": []}}, {"doses": {"L": 54.5}, "cell_line": null, "value": 5.4820420711890225, "censored": false, "plate": "one-r1", "well": "F6", "round": 1, "routes": {"L": []}}, {"doses": {"L": 0.0}, "cell_line": null, "value": 0.08871744833606932, "censored": false, "plate": "one-r1", "well": "G4", "round": 1, "routes": {"L": []}}, {"doses": {"L": 81.0}, "cell_line": null, "value": 7.180886338755666, "censored": false, "plate": "one-r1", "well": "H7", "round": 1, "routes": {"L": []}}]');
CREATE TABLE revision (
	id INTEGER NOT NULL, 
	campaign_id INTEGER NOT NULL, 
	edition INTEGER NOT NULL, 
	round INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	wells INTEGER NOT NULL, 
	best_model VARCHAR NOT NULL, 
	models JSON NOT NULL, 
	versions JSON NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(campaign_id) REFERENCES campaign (id), 
	UNIQUE (campaign_id, edition)
);
INSERT INTO "revision" VALUES(1,1,0,0,'2030-01-07 10:00:00.000000',0,'flat','{"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5}, "rising": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5}}','{"python": "3.11.7", "occamlab": "0.1.0", "jax": "0.10.2", "numpy": "2.4.6", "scipy": "1.17.1"}');
INSERT INTO "revision" VALUES(2,1,1,1,'2030-01-08 10:01:10.000000',4,'rising','{"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.31002551887238755}, "rising": {"log_evidence": 0.8, "log_evidence_se": 0.001, "probability": 0.6899744811276125}}','{"python": "3.11.7", "occamlab": "0.1.0", "jax": "0.10.2", "numpy": "2.4.6", "scipy": "1.17.1"}');
INSERT INTO "revision" VALUES(3,1,2,1,'2030-01-08 10:02:20.000000',3,'rising','{"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.35434369377420455}, "rising": {"log_evidence": 0.6000000000000001, "log_evidence_se": 0.001, "probability": 0.6456563062257954}}','{"python": "3.11.7", "occamlab": "0.1.0", "jax": "0.10.2", "numpy": "2.4.6", "scipy": "1.17.1"}');
CREATE TABLE step (
	plate_id INTEGER NOT NULL, 
	number INTEGER NOT NULL, 
	transfers JSON NOT NULL, 
	begun_at DATETIME, 
	finished_at DATETIME, 
	PRIMARY KEY (plate_id, number), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "step" VALUES(1,1,'[0]','2030-01-07 10:00:00.000000','2030-01-07 10:00:10.000000');
INSERT INTO "step" VALUES(1,2,'[1]','2030-01-07 10:00:10.000000','2030-01-07 10:00:20.000000');
INSERT INTO "step" VALUES(1,3,'[2]','2030-01-07 10:00:20.000000','2030-01-07 10:00:30.000000');
INSERT INTO "step" VALUES(1,4,'[3]','2030-01-07 10:00:30.000000','2030-01-07 10:00:40.000000');
INSERT INTO "step" VALUES(1,5,'[4]','2030-01-07 10:00:40.000000','2030-01-07 10:00:50.000000');
INSERT INTO "step" VALUES(1,6,'[5]','2030-01-07 10:00:50.000000','2030-01-07 10:01:00.000000');
INSERT INTO "step" VALUES(1,7,'[6]','2030-01-07 10:01:00.000000','2030-01-07 10:01:10.000000');
INSERT INTO "step" VALUES(2,1,'[0]','2030-01-08 10:01:10.000000','2030-01-08 10:01:20.000000');
INSERT INTO "step" VALUES(2,2,'[1]','2030-01-08 10:01:20.000000','2030-01-08 10:01:30.000000');
INSERT INTO "step" VALUES(2,3,'[2]','2030-01-08 10:01:30.000000','2030-01-08 10:01:40.000000');
INSERT INTO "step" VALUES(2,4,'[3]','2030-01-08 10:01:40.000000','2030-01-08 10:01:50.000000');
INSERT INTO "step" VALUES(2,5,'[4]','2030-01-08 10:01:50.000000','2030-01-08 10:02:00.000000');
INSERT INTO "step" VALUES(2,6,'[5]','2030-01-08 10:02:00.000000','2030-01-08 10:02:10.000000');
INSERT INTO "step" VALUES(2,7,'[6]','2030-01-08 10:02:10.000000','2030-01-08 10:02:20.000000');
CREATE TABLE supply (
	kind VARCHAR NOT NULL, 
	name VARCHAR NOT NULL, 
	used FLOAT NOT NULL, 
	"full" FLOAT, 
	PRIMARY KEY (kind, name)
);
INSERT INTO "supply" VALUES('tips','p20',6.0,384.0);
INSERT INTO "supply" VALUES('tips','p300',8.0,288.0);
INSERT INTO "supply" VALUES('stock','L',106.32,1000.0);
CREATE TABLE task (
	id INTEGER NOT NULL, 
	plate_id INTEGER NOT NULL, 
	kind VARCHAR NOT NULL, 
	instructions VARCHAR NOT NULL, 
	choices JSON NOT NULL, 
	opened_at DATETIME NOT NULL, 
	answer VARCHAR, 
	answered_by VARCHAR, 
	answered_at DATETIME, 
	closed BOOLEAN NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "task" VALUES(1,1,'seed','Label a 96-well plate one-r1 and seed it, 100 µL a well.
- wells: D8 F6 G4 H7','["done"]','2030-01-07 10:00:00.000000','done','stand-in','2030-01-07 10:00:00.000000',1);
INSERT INTO "task" VALUES(2,1,'load','Load the deck with:
- the plate one-r1, in place of any other
- at least 77 µL of L at 1 uM in stocks A1
- at least 1923 µL of diluent in diluent A1
- the p20 tips in full racks
- the p300 tips in full racks','["done"]','2030-01-07 10:00:00.000000','done','stand-in','2030-01-07 10:00:00.000000',1);
INSERT INTO "task" VALUES(3,1,'move','Move one-r1 from the deck to the incubator''s transfer station.','["done"]','2030-01-07 10:01:10.000000','done','stand-in','2030-01-07 10:01:10.000000',1);
INSERT INTO "task" VALUES(4,1,'move','Take one-r1 from the incubator''s transfer station. Put it in the reader.','["done"]','2030-01-08 10:01:10.000000','done','stand-in','2030-01-08 10:01:10.000000',1);
INSERT INTO "task" VALUES(5,2,'seed','Label a 96-well plate one-r2 and seed it, 100 µL a well.
- wells: A9 B6 G4 H7','["done"]','2030-01-08 10:01:10.000000','done','stand-in','2030-01-08 10:01:10.000000',1);
INSERT INTO "task" VALUES(6,2,'load','Load the deck with:
- the plate one-r2, in place of any other
- at least 70 µL of L at 1 uM in stocks A1
- at least 1930 µL of diluent in diluent A1
- the p20 tips as they are, 3 used
- the p300 tips as they are, 4 used','["done"]','2030-01-08 10:01:10.000000','done','stand-in','2030-01-08 10:01:10.000000',1);
INSERT INTO "task" VALUES(7,2,'move','Move one-r2 from the deck to the incubator''s transfer station.','["done"]','2030-01-08 10:02:20.000000','done','stand-in','2030-01-08 10:02:20.000000',1);
CREATE INDEX ix_plate_campaign_id ON plate (campaign_id);
CREATE INDEX ix_plate_state ON plate (state);
CREATE INDEX ix_event_alert_due ON event (alert_due);
CREATE INDEX ix_event_campaign_id ON event (campaign_id);
CREATE INDEX ix_event_plate_id ON event (plate_id);
CREATE INDEX ix_exclusion_plate_id ON exclusion (plate_id);
CREATE INDEX ix_export_sha256 ON export (sha256);
CREATE INDEX ix_read_digest ON read (digest);
CREATE INDEX ix_read_plate_id ON read (plate_id);
CREATE INDEX ix_task_closed ON task (closed);
CREATE INDEX ix_task_plate_id ON task (plate_id);
COMMIT;
