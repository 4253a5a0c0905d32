BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0003');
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
	truth JSON, folder VARCHAR, code JSON DEFAULT '{}' NOT NULL, text_version INTEGER DEFAULT '1' NOT NULL, truth_version INTEGER DEFAULT '1' NOT NULL, priors_accepted INTEGER, 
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
',0,'exact','2030-01-07 10:00:00.000000','active','running','The Bayes factor for rising over flat is 1.82, short of the threshold of 1e+09.',2,2,0,'{"bench": null, "day_sd": 0.0, "line_sd": 0.0, "line_plate_sd": 0.0, "constant_sd": 0.0, "potency_day_sd": 0.0, "potency_plate_sd": 0.0, "potency_lot_sd": 0.0, "power_day_sd": 0.0, "power_plate_sd": 0.0, "power_pivot": 1.0, "row_sd": 0.0, "column_sd": 0.0, "edge_sd": 0.0, "edge_shift": 0.0, "gradient_sd": 0.0, "misfit": 0.0, "baseline_sd": 0.0, "well_gain_sd": 0.0, "well_baseline_sd": 0.0, "effects": [], "pipetting_error": 1.0, "noise": "lognormal", "sigma": 0.1, "plate_sd": 0.0, "outlier_share": 0.0, "outlier_fold": 3.0, "saturation": null, "pipette_bias": {}, "dilution_bias": 0.0, "mixing_error": 0.0, "carry_over": 0.0, "vehicle_effect": 0.0, "orientation": "upright", "reader_ceiling": null, "dye_sigma": 0.01, "channel": "signal", "truth": "rising", "parameters": {"b": 0.1}, "background": null, "seed": 0}','bench','{}',1,1,NULL);
CREATE TABLE correction (
	id INTEGER NOT NULL, 
	plate_id INTEGER NOT NULL, 
	kind VARCHAR NOT NULL, 
	summary VARCHAR NOT NULL, 
	details JSON NOT NULL, 
	reason VARCHAR NOT NULL, 
	"by" VARCHAR NOT NULL, 
	at DATETIME NOT NULL, 
	undone_by VARCHAR, 
	undone_at DATETIME, 
	PRIMARY KEY (id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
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
- wells: D3, B9, C11, H11 (done)','stand-in',0);
INSERT INTO "event" VALUES(4,'2030-01-07 10:00:00.000000',1,1,'stand_in','Clear the deck of any other plate, and load it with:
- a clean dosing plate
- at least 86 µL of L at 1 uM in stocks A1
- at least 66 µL of L buffer in stocks B1
- at least 1942 µL of diluent in diluent A1
- the p20 tips in full racks
- the p300 tips in full racks
Leave one-r1 in the incubator until it is asked for. (done)','stand-in',0);
INSERT INTO "event" VALUES(5,'2030-01-07 10:00:00.000000',1,1,'dispensing','Making the mixtures for one-r1: 14 steps.',NULL,0);
INSERT INTO "event" VALUES(6,'2030-01-07 10:04:30.018670',1,1,'stand_in','The mixtures are ready. Take one-r1 from the incubator to the assay plate''s place, and take off its lid. (done)','stand-in',0);
INSERT INTO "event" VALUES(7,'2030-01-07 10:04:30.018670',1,1,'dispensing','Dosing one-r1: 4 steps.',NULL,0);
INSERT INTO "event" VALUES(8,'2030-01-07 10:06:12.318670',1,1,'dosed','one-r1 is dosed, and is due to be read on Tue 2030-01-08 10:06.',NULL,0);
INSERT INTO "event" VALUES(9,'2030-01-07 10:06:46.418670',1,1,'stand_in','Move one-r1 from the deck to the incubator''s transfer station. Put its lid on. (done)','stand-in',0);
INSERT INTO "event" VALUES(10,'2030-01-07 10:06:46.418670',1,1,'incubating','one-r1 is in the incubator.',NULL,0);
INSERT INTO "event" VALUES(11,'2030-01-08 10:06:46.418670',1,1,'stand_in','Take one-r1 from the incubator''s transfer station. Put it in the reader. (done)','stand-in',0);
INSERT INTO "event" VALUES(12,'2030-01-08 10:06:46.418670',1,1,'read','one-r1 is read: 4 readings (simulated).',NULL,0);
INSERT INTO "event" VALUES(13,'2030-01-08 10:06:46.418670',1,1,'done','one-r1 passes its checks.',NULL,0);
INSERT INTO "event" VALUES(14,'2030-01-08 10:06:46.418670',1,NULL,'evidence','one, round 1, 4 wells in all. The Bayes factor for rising over flat is 2.23, short of the threshold of 1e+09.',NULL,0);
INSERT INTO "event" VALUES(15,'2030-01-08 10:06:46.418670',1,2,'designed','one-r2 is designed: 2 conditions in 4 wells, expected to give 0.50 nats (model).',NULL,0);
INSERT INTO "event" VALUES(16,'2030-01-08 10:06:46.418670',1,2,'stand_in','Label a 96-well plate one-r2 and seed it, 100 µL a well.
- wells: A1, A4, A6, F11 (done)','stand-in',0);
INSERT INTO "event" VALUES(17,'2030-01-08 10:06:46.418670',1,2,'stand_in','Clear the deck of any other plate, and load it with:
- a clean dosing plate
- at least 78 µL of L at 1 uM in stocks A1
- at least 74 µL of L buffer in stocks B1
- at least 1942 µL of diluent in diluent A1
- the p20 tips as they are, 3 used
- the p300 tips as they are, 11 used
Leave one-r2 in the incubator until it is asked for. (done)','stand-in',0);
INSERT INTO "event" VALUES(18,'2030-01-08 10:06:46.418670',1,2,'dispensing','Making the mixtures for one-r2: 14 steps.',NULL,0);
INSERT INTO "event" VALUES(19,'2030-01-08 10:11:16.437340',1,2,'stand_in','The mixtures are ready. Take one-r2 from the incubator to the assay plate''s place, and take off its lid. (done)','stand-in',0);
INSERT INTO "event" VALUES(20,'2030-01-08 10:11:16.437340',1,2,'dispensing','Dosing one-r2: 4 steps.',NULL,0);
INSERT INTO "event" VALUES(21,'2030-01-08 10:13:32.837340',1,2,'dosed','one-r2 is dosed, and is due to be read on Wed 2030-01-09 10:13.',NULL,0);
INSERT INTO "event" VALUES(22,'2030-01-08 10:13:32.837340',1,2,'stand_in','Move one-r2 from the deck to the incubator''s transfer station. Put its lid on. (done)','stand-in',0);
INSERT INTO "event" VALUES(23,'2030-01-08 10:13:32.837340',1,2,'incubating','one-r2 is in the incubator.',NULL,0);
INSERT INTO "event" VALUES(24,'2030-01-08 10:13:32.837340',1,1,'excluded','one-r1 B9 is excluded: bubble','tester',0);
INSERT INTO "event" VALUES(25,'2030-01-08 10:13:32.837340',1,NULL,'evidence','one, round 1, 3 wells in all. The Bayes factor for rising over flat is 1.82, short of the threshold of 1e+09.',NULL,0);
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
INSERT INTO "exclusion" VALUES(1,1,'B9','bubble','tester','2030-01-08 10:13:32.837340',NULL,NULL);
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
INSERT INTO "folder" VALUES(1,'simulated','2030-01-08 10:13:32.837340');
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
INSERT INTO "memory" VALUES(1,'flat',X'6B657074');
INSERT INTO "memory" VALUES(1,'rising',X'6B657074');
CREATE TABLE "plan" (
	plate_id INTEGER NOT NULL, 
	design JSON NOT NULL, 
	"plan" JSON NOT NULL, 
	PRIMARY KEY (plate_id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "plan" VALUES(1,'{"conditions": [{"doses": {"L": 80.85188850177086}, "cell_line": null}, {"doses": {"L": 54.612244977415536}, "cell_line": null}], "policy": "information", "utility": "model", "seed": 1752639628, "expected_gain": 0.5, "expected_gain_se": 0.0, "model_gain": 0.5, "model_gain_se": 0.0}','{"layout": {"size": 96, "wells": [{"well": "B9", "role": "blank", "condition": {"doses": {"L": 0.0}, "cell_line": null}}, {"well": "C11", "role": "reference", "condition": {"doses": {"L": 100.0}, "cell_line": null}}, {"well": "D3", "role": "sample", "condition": {"doses": {"L": 80.85188850177086}, "cell_line": null}}, {"well": "H11", "role": "sample", "condition": {"doses": {"L": 54.612244977415536}, "cell_line": null}}]}, "pipettes": [{"name": "p20", "min_ul": 1.0, "max_ul": 20.0, "step_ul": 0.1, "tips": 384, "channels": 1}, {"name": "p300", "min_ul": 20.0, "max_ul": 300.0, "step_ul": 0.1, "tips": 288, "channels": 1}], "start_ul": 100.0, "reagents": [{"name": "L", "location": {"labware": "stocks", "well": "A1"}, "concentrations": {"L": 1000.0}, "used_ul": 54.2, "needed_ul": 85.04, "vehicle": "L buffer"}, {"name": "L buffer", "location": {"labware": "stocks", "well": "B1"}, "concentrations": {}, "used_ul": 37.8, "needed_ul": 65.36, "vehicle": "L buffer"}, {"name": "diluent", "location": {"labware": "diluent", "well": "A1"}, "concentrations": {}, "used_ul": 368.0, "needed_ul": 1941.6, "vehicle": null}], "transfers": [{"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "D3"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "B9"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "C11"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "H11"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "B1"}, "destination": {"labware": "dosing", "well": "B9"}, "volume_ul": 23.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "B1"}, "destination": {"labware": "dosing", "well": "D3"}, "volume_ul": 4.4, "pipette": "p20", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "B1"}, "destination": {"labware": "dosing", "well": "H11"}, "volume_ul": 10.4, "pipette": "p20", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "dosing", "well": "C11"}, "volume_ul": 23.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "dosing", "well": "D3"}, "volume_ul": 18.6, "pipette": "p20", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "dosing", "well": "H11"}, "volume_ul": 12.6, "pipette": "p20", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "dosing", "well": "D3"}, "destination": {"labware": "dosing", "well": "D3"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "B9"}, "destination": {"labware": "dosing", "well": "B9"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "C11"}, "destination": {"labware": "dosing", "well": "C11"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "H11"}, "destination": {"labware": "dosing", "well": "H11"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "D3"}, "destination": {"labware": "assay", "well": "D3"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}, {"source": {"labware": "dosing", "well": "B9"}, "destination": {"labware": "assay", "well": "B9"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}, {"source": {"labware": "dosing", "well": "C11"}, "destination": {"labware": "assay", "well": "C11"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}, {"source": {"labware": "dosing", "well": "H11"}, "destination": {"labware": "assay", "well": "H11"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}], "reached": {"D3": {"L": 80.8695652173913}, "B9": {"L": 0.0}, "C11": {"L": 100.0}, "H11": {"L": 54.78260869565217}}, "routes": {"D3": {"L": []}, "B9": {"L": []}, "C11": {"L": []}, "H11": {"L": []}}, "units": {"L": "nM"}, "pauses": [14], "first": 0, "lid": true}');
INSERT INTO "plan" VALUES(2,'{"conditions": [{"doses": {"L": 51.30581818664427}, "cell_line": null}, {"doses": {"L": 55.869215379637396}, "cell_line": null}], "policy": "information", "utility": "model", "seed": 527439898, "expected_gain": 0.5, "expected_gain_se": 0.0, "model_gain": 0.5, "model_gain_se": 0.0}','{"layout": {"size": 96, "wells": [{"well": "A1", "role": "sample", "condition": {"doses": {"L": 55.869215379637396}, "cell_line": null}}, {"well": "A4", "role": "sample", "condition": {"doses": {"L": 51.30581818664427}, "cell_line": null}}, {"well": "A6", "role": "reference", "condition": {"doses": {"L": 100.0}, "cell_line": null}}, {"well": "F11", "role": "blank", "condition": {"doses": {"L": 0.0}, "cell_line": null}}]}, "pipettes": [{"name": "p20", "min_ul": 1.0, "max_ul": 20.0, "step_ul": 0.1, "tips": 384, "channels": 1}, {"name": "p300", "min_ul": 20.0, "max_ul": 300.0, "step_ul": 0.1, "tips": 288, "channels": 1}], "start_ul": 100.0, "reagents": [{"name": "L", "location": {"labware": "stocks", "well": "A1"}, "concentrations": {"L": 1000.0}, "used_ul": 47.6, "needed_ul": 77.12, "vehicle": "L buffer"}, {"name": "L buffer", "location": {"labware": "stocks", "well": "B1"}, "concentrations": {}, "used_ul": 44.4, "needed_ul": 73.28, "vehicle": "L buffer"}, {"name": "diluent", "location": {"labware": "diluent", "well": "A1"}, "concentrations": {}, "used_ul": 368.0, "needed_ul": 1941.6, "vehicle": null}], "transfers": [{"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "A1"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "A4"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "A6"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "diluent", "well": "A1"}, "destination": {"labware": "dosing", "well": "F11"}, "volume_ul": 92.0, "pipette": "p300", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "B1"}, "destination": {"labware": "dosing", "well": "F11"}, "volume_ul": 23.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "B1"}, "destination": {"labware": "dosing", "well": "A1"}, "volume_ul": 10.2, "pipette": "p20", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "B1"}, "destination": {"labware": "dosing", "well": "A4"}, "volume_ul": 11.2, "pipette": "p20", "new_tip": false, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "dosing", "well": "A6"}, "volume_ul": 23.0, "pipette": "p300", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "dosing", "well": "A1"}, "volume_ul": 12.8, "pipette": "p20", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "stocks", "well": "A1"}, "destination": {"labware": "dosing", "well": "A4"}, "volume_ul": 11.8, "pipette": "p20", "new_tip": true, "mix_ul": 0.0, "mix_cycles": 0}, {"source": {"labware": "dosing", "well": "A1"}, "destination": {"labware": "dosing", "well": "A1"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "A4"}, "destination": {"labware": "dosing", "well": "A4"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "A6"}, "destination": {"labware": "dosing", "well": "A6"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "F11"}, "destination": {"labware": "dosing", "well": "F11"}, "volume_ul": 86.2, "pipette": "p300", "new_tip": true, "mix_ul": 86.2, "mix_cycles": 4}, {"source": {"labware": "dosing", "well": "A1"}, "destination": {"labware": "assay", "well": "A1"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}, {"source": {"labware": "dosing", "well": "A4"}, "destination": {"labware": "assay", "well": "A4"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}, {"source": {"labware": "dosing", "well": "A6"}, "destination": {"labware": "assay", "well": "A6"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}, {"source": {"labware": "dosing", "well": "F11"}, "destination": {"labware": "assay", "well": "F11"}, "volume_ul": 100.0, "pipette": "p300", "new_tip": true, "mix_ul": 100.0, "mix_cycles": 2}], "reached": {"A1": {"L": 55.65217391304348}, "A4": {"L": 51.30434782608695}, "A6": {"L": 100.0}, "F11": {"L": 0.0}}, "routes": {"A1": {"L": []}, "A4": {"L": []}, "A6": {"L": []}, "F11": {"L": []}}, "units": {"L": "nM"}, "pauses": [14], "first": 0, "lid": true}');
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
	usage JSON NOT NULL, text_version INTEGER DEFAULT '1' NOT NULL, counted_version INTEGER, day VARCHAR, lots JSON DEFAULT '{}' NOT NULL, assay JSON DEFAULT '{}' NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(campaign_id) REFERENCES campaign (id), 
	FOREIGN KEY(lab_id) REFERENCES lab (id), 
	UNIQUE (name)
);
INSERT INTO "plate" VALUES(1,1,1,'one-r1',1,4,'done','2030-01-07 10:00:00.000000',NULL,'2030-01-07 10:06:46.418670','2030-01-08 10:06:46.418670',0.5,0,NULL,0,'','[]','{"tips": {"p300": 11, "p20": 3}, "reagents_ul": {"diluent": 368.0, "L buffer": 37.8, "L": 54.2}}',1,1,'2030-01-07','{"L": null}','{"seeding": "", "settle_hours": 0, "incubation_hours": 24, "before_read": "", "reader": "simulated", "reader_channels": null, "channel": "signal", "reference_channel": null}');
INSERT INTO "plate" VALUES(2,1,1,'one-r2',2,4,'incubating','2030-01-08 10:06:46.418670','2030-01-09 10:13:32.837340','2030-01-08 10:13:32.837340',NULL,0.5,0,0,0,'','[]','{"tips": {"p300": 11, "p20": 3}, "reagents_ul": {"diluent": 368.0, "L buffer": 44.4, "L": 47.6}}',1,NULL,'2030-01-08','{"L": null}','{"seeding": "", "settle_hours": 0, "incubation_hours": 24}');
CREATE TABLE posterior (
	revision_id INTEGER NOT NULL, 
	summary JSON NOT NULL, 
	draws BLOB NOT NULL, 
	PRIMARY KEY (revision_id), 
	FOREIGN KEY(revision_id) REFERENCES revision (id)
);
INSERT INTO "posterior" VALUES(1,'{"engine": "exact", "seed": 0, "wells": 0, "models": {"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": [], "misfit": null, "status": null}, "log_evidence_by_prior": {}, "warnings": []}, "rising": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": [], "misfit": null, "status": null}, "log_evidence_by_prior": {}, "warnings": []}}, "warnings": [], "ruled_out": [], "influence": [], "repairs": []}',X'7801AB564ACB492C51B252A8562A0092D1867A063A0A467A06B1B53A0A4A4599C59979E9D8246B01B21E0F06');
INSERT INTO "posterior" VALUES(2,'{"engine": "exact", "seed": 0, "wells": 4, "models": {"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.31002551887238755, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": [], "misfit": null, "status": null}, "log_evidence_by_prior": {}, "warnings": []}, "rising": {"log_evidence": 0.8, "log_evidence_se": 0.001, "probability": 0.6899744811276125, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": [], "misfit": null, "status": null}, "log_evidence_by_prior": {}, "warnings": []}}, "warnings": [], "ruled_out": [], "influence": [], "repairs": []}',X'7801AB564ACB492C51B252A8562A0092D1867A063A0A467A06B1B53A0A4A4599C59979E9D8246B01B21E0F06');
INSERT INTO "posterior" VALUES(3,'{"engine": "exact", "seed": 0, "wells": 3, "models": {"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.35434369377420455, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": [], "misfit": null, "status": null}, "log_evidence_by_prior": {}, "warnings": []}, "rising": {"log_evidence": 0.6000000000000001, "log_evidence_se": 0.001, "probability": 0.6456563062257954, "converged": true, "parameters": {}, "fit": {"passed": true, "p_values": {}, "misses": [], "misfit": null, "status": null}, "log_evidence_by_prior": {}, "warnings": []}}, "warnings": [], "ruled_out": [], "influence": [], "repairs": []}',X'7801AB564ACB492C51B252A8562A0092D1867A063A0A467A06B1B53A0A4A4599C59979E9D8246B01B21E0F06');
CREATE TABLE read (
	id INTEGER NOT NULL, 
	plate_id INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	source VARCHAR NOT NULL, 
	digest VARCHAR NOT NULL, 
	channel VARCHAR, 
	reference VARCHAR, 
	readings JSON NOT NULL, number INTEGER DEFAULT '0' NOT NULL, withdrawn_at DATETIME, 
	PRIMARY KEY (id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "read" VALUES(1,1,'2030-01-08 10:06:46.418670','simulated','579bae47127d9d428e853cd903b3105595d1391d2b772512583f475c844650a0','signal',NULL,'[{"well": "B9", "channel": "signal", "value": 0.1081997946957739, "marker": null, "saturated": false}, {"well": "C11", "channel": "signal", "value": 10.16170465645675, "marker": null, "saturated": false}, {"well": "D3", "channel": "signal", "value": 8.086482716864982, "marker": null, "saturated": false}, {"well": "H11", "channel": "signal", "value": 5.3033172714161765, "marker": null, "saturated": false}]',0,NULL);
CREATE TABLE result (
	plate_id INTEGER NOT NULL, 
	left_out JSON NOT NULL, 
	qc JSON, 
	observations JSON NOT NULL, mixup JSON, 
	PRIMARY KEY (plate_id), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "result" VALUES(1,'{}','{"passed": true, "reasons": [], "z_prime": null, "blank_cv": null, "reference_cv": null, "replicate_cv": null, "drift": {}, "flags": {}}','[{"doses": {"L": 0.0}, "cell_line": null, "plate": "one-r1", "well": "B9", "round": 1, "routes": {"L": []}, "value": 0.1081997946957739, "censored": false}, {"doses": {"L": 100.0}, "cell_line": null, "plate": "one-r1", "well": "C11", "round": 1, "routes": {"L": []}, "value": 10.16170465645675, "censored": false}, {"doses": {"L": 80.8695652173913}, "cell_line": null, "plate": "one-r1", "well": "D3", "round": 1, "routes": {"L": []}, "value": 8.086482716864982, "censored": false}, {"doses": {"L": 54.78260869565217}, "cell_line": null, "plate": "one-r1", "well": "H11", "round": 1, "routes": {"L": []}, "value": 5.3033172714161765, "censored": false}]','null');
CREATE TABLE revision (
	id INTEGER NOT NULL, 
	campaign_id INTEGER NOT NULL, 
	edition INTEGER NOT NULL, 
	round INTEGER NOT NULL, 
	at DATETIME NOT NULL, 
	wells INTEGER NOT NULL, 
	best_model VARCHAR NOT NULL, 
	models JSON NOT NULL, 
	versions JSON NOT NULL, text_version INTEGER DEFAULT '1' NOT NULL, warnings JSON DEFAULT '[]' NOT NULL, later JSON, 
	PRIMARY KEY (id), 
	FOREIGN KEY(campaign_id) REFERENCES campaign (id), 
	UNIQUE (campaign_id, edition)
);
INSERT INTO "revision" VALUES(1,1,0,0,'2030-01-07 10:00:00.000000',0,'flat','{"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5}, "rising": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.5}}','{"python": "3.11.7", "occamlab": "0.1.0", "jax": "0.10.2", "numpy": "2.4.6", "scipy": "1.17.1"}',1,'[]','null');
INSERT INTO "revision" VALUES(2,1,1,1,'2030-01-08 10:06:46.418670',4,'rising','{"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.31002551887238755}, "rising": {"log_evidence": 0.8, "log_evidence_se": 0.001, "probability": 0.6899744811276125}}','{"python": "3.11.7", "occamlab": "0.1.0", "jax": "0.10.2", "numpy": "2.4.6", "scipy": "1.17.1"}',1,'[]','null');
INSERT INTO "revision" VALUES(3,1,2,1,'2030-01-08 10:13:32.837340',3,'rising','{"flat": {"log_evidence": 0.0, "log_evidence_se": 0.001, "probability": 0.35434369377420455}, "rising": {"log_evidence": 0.6000000000000001, "log_evidence_se": 0.001, "probability": 0.6456563062257954}}','{"python": "3.11.7", "occamlab": "0.1.0", "jax": "0.10.2", "numpy": "2.4.6", "scipy": "1.17.1"}',1,'[]','null');
CREATE TABLE step (
	plate_id INTEGER NOT NULL, 
	number INTEGER NOT NULL, 
	transfers JSON NOT NULL, 
	begun_at DATETIME, 
	finished_at DATETIME, 
	PRIMARY KEY (plate_id, number), 
	FOREIGN KEY(plate_id) REFERENCES plate (id)
);
INSERT INTO "step" VALUES(1,1,'[0]','2030-01-07 10:00:00.000000','2030-01-07 10:00:19.294667');
INSERT INTO "step" VALUES(1,2,'[1]','2030-01-07 10:00:19.294667','2030-01-07 10:00:23.089334');
INSERT INTO "step" VALUES(1,3,'[2]','2030-01-07 10:00:19.294667','2030-01-07 10:00:26.884001');
INSERT INTO "step" VALUES(1,4,'[3]','2030-01-07 10:00:26.884001','2030-01-07 10:00:30.678668');
INSERT INTO "step" VALUES(1,5,'[4]','2030-01-07 10:00:26.884001','2030-01-07 10:00:48.777335');
INSERT INTO "step" VALUES(1,6,'[5]','2030-01-07 10:00:48.777335','2030-01-07 10:01:07.621335');
INSERT INTO "step" VALUES(1,7,'[6]','2030-01-07 10:01:07.621335','2030-01-07 10:01:12.525335');
INSERT INTO "step" VALUES(1,8,'[7]','2030-01-07 10:01:07.621335','2030-01-07 10:01:30.624002');
INSERT INTO "step" VALUES(1,9,'[8]','2030-01-07 10:01:12.525335','2030-01-07 10:01:53.160002');
INSERT INTO "step" VALUES(1,10,'[9]','2030-01-07 10:01:30.624002','2030-01-07 10:02:14.136002');
INSERT INTO "step" VALUES(1,11,'[10]','2030-01-07 10:02:14.136002','2030-01-07 10:02:48.106669');
INSERT INTO "step" VALUES(1,12,'[11]','2030-01-07 10:02:48.106669','2030-01-07 10:03:22.077336');
INSERT INTO "step" VALUES(1,13,'[12]','2030-01-07 10:02:48.106669','2030-01-07 10:03:56.048003');
INSERT INTO "step" VALUES(1,14,'[13]','2030-01-07 10:03:56.048003','2030-01-07 10:04:30.018670');
INSERT INTO "step" VALUES(1,15,'[14]','2030-01-07 10:04:30.018670','2030-01-07 10:05:04.118670');
INSERT INTO "step" VALUES(1,16,'[15]','2030-01-07 10:05:04.118670','2030-01-07 10:05:38.218670');
INSERT INTO "step" VALUES(1,17,'[16]','2030-01-07 10:05:38.218670','2030-01-07 10:06:12.318670');
INSERT INTO "step" VALUES(1,18,'[17]','2030-01-07 10:06:12.318670','2030-01-07 10:06:46.418670');
INSERT INTO "step" VALUES(2,1,'[0]','2030-01-08 10:06:46.418670','2030-01-08 10:07:05.713337');
INSERT INTO "step" VALUES(2,2,'[1]','2030-01-08 10:07:05.713337','2030-01-08 10:07:09.508004');
INSERT INTO "step" VALUES(2,3,'[2]','2030-01-08 10:07:09.508004','2030-01-08 10:07:13.302671');
INSERT INTO "step" VALUES(2,4,'[3]','2030-01-08 10:07:13.302671','2030-01-08 10:07:17.097338');
INSERT INTO "step" VALUES(2,5,'[4]','2030-01-08 10:07:17.097338','2030-01-08 10:07:35.196005');
INSERT INTO "step" VALUES(2,6,'[5]','2030-01-08 10:07:35.196005','2030-01-08 10:07:55.548005');
INSERT INTO "step" VALUES(2,7,'[6]','2030-01-08 10:07:35.196005','2030-01-08 10:08:00.660005');
INSERT INTO "step" VALUES(2,8,'[7]','2030-01-08 10:08:00.660005','2030-01-08 10:08:18.758672');
INSERT INTO "step" VALUES(2,9,'[8]','2030-01-08 10:08:18.758672','2030-01-08 10:08:39.786672');
INSERT INTO "step" VALUES(2,10,'[9]','2030-01-08 10:08:39.786672','2030-01-08 10:09:00.554672');
INSERT INTO "step" VALUES(2,11,'[10]','2030-01-08 10:08:39.786672','2030-01-08 10:09:34.525339');
INSERT INTO "step" VALUES(2,12,'[11]','2030-01-08 10:09:00.554672','2030-01-08 10:10:08.496006');
INSERT INTO "step" VALUES(2,13,'[12]','2030-01-08 10:10:08.496006','2030-01-08 10:10:42.466673');
INSERT INTO "step" VALUES(2,14,'[13]','2030-01-08 10:10:42.466673','2030-01-08 10:11:16.437340');
INSERT INTO "step" VALUES(2,15,'[14]','2030-01-08 10:11:16.437340','2030-01-08 10:11:50.537340');
INSERT INTO "step" VALUES(2,16,'[15]','2030-01-08 10:11:50.537340','2030-01-08 10:12:24.637340');
INSERT INTO "step" VALUES(2,17,'[16]','2030-01-08 10:12:24.637340','2030-01-08 10:12:58.737340');
INSERT INTO "step" VALUES(2,18,'[17]','2030-01-08 10:12:58.737340','2030-01-08 10:13:32.837340');
CREATE TABLE supply (
	kind VARCHAR NOT NULL, 
	name VARCHAR NOT NULL, 
	used FLOAT NOT NULL, 
	"full" FLOAT, 
	PRIMARY KEY (kind, name)
);
INSERT INTO "supply" VALUES('tips','p20',6.0,384.0);
INSERT INTO "supply" VALUES('tips','p300',22.0,288.0);
INSERT INTO "supply" VALUES('stock','L',122.16,1000.0);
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
- wells: D3, B9, C11, H11','["done"]','2030-01-07 10:00:00.000000','done','stand-in','2030-01-07 10:00:00.000000',1);
INSERT INTO "task" VALUES(2,1,'load','Clear the deck of any other plate, and load it with:
- a clean dosing plate
- at least 86 µL of L at 1 uM in stocks A1
- at least 66 µL of L buffer in stocks B1
- at least 1942 µL of diluent in diluent A1
- the p20 tips in full racks
- the p300 tips in full racks
Leave one-r1 in the incubator until it is asked for.','["done"]','2030-01-07 10:00:00.000000','done','stand-in','2030-01-07 10:00:00.000000',1);
INSERT INTO "task" VALUES(3,1,'move','The mixtures are ready. Take one-r1 from the incubator to the assay plate''s place, and take off its lid.','["done"]','2030-01-07 10:04:30.018670','done','stand-in','2030-01-07 10:04:30.018670',1);
INSERT INTO "task" VALUES(4,1,'move','Move one-r1 from the deck to the incubator''s transfer station. Put its lid on.','["done"]','2030-01-07 10:06:46.418670','done','stand-in','2030-01-07 10:06:46.418670',1);
INSERT INTO "task" VALUES(5,1,'move','Take one-r1 from the incubator''s transfer station. Put it in the reader.','["done"]','2030-01-08 10:06:46.418670','done','stand-in','2030-01-08 10:06:46.418670',1);
INSERT INTO "task" VALUES(6,2,'seed','Label a 96-well plate one-r2 and seed it, 100 µL a well.
- wells: A1, A4, A6, F11','["done"]','2030-01-08 10:06:46.418670','done','stand-in','2030-01-08 10:06:46.418670',1);
INSERT INTO "task" VALUES(7,2,'load','Clear the deck of any other plate, and load it with:
- a clean dosing plate
- at least 78 µL of L at 1 uM in stocks A1
- at least 74 µL of L buffer in stocks B1
- at least 1942 µL of diluent in diluent A1
- the p20 tips as they are, 3 used
- the p300 tips as they are, 11 used
Leave one-r2 in the incubator until it is asked for.','["done"]','2030-01-08 10:06:46.418670','done','stand-in','2030-01-08 10:06:46.418670',1);
INSERT INTO "task" VALUES(8,2,'move','The mixtures are ready. Take one-r2 from the incubator to the assay plate''s place, and take off its lid.','["done"]','2030-01-08 10:11:16.437340','done','stand-in','2030-01-08 10:11:16.437340',1);
INSERT INTO "task" VALUES(9,2,'move','Move one-r2 from the deck to the incubator''s transfer station. Put its lid on.','["done"]','2030-01-08 10:13:32.837340','done','stand-in','2030-01-08 10:13:32.837340',1);
CREATE TABLE text (
	campaign_id INTEGER NOT NULL, 
	version INTEGER NOT NULL, 
	text VARCHAR NOT NULL, 
	code JSON NOT NULL, 
	at DATETIME NOT NULL, 
	"by" VARCHAR NOT NULL, 
	reason VARCHAR NOT NULL, 
	changes JSON NOT NULL, 
	changed_models JSON NOT NULL, 
	plates_seen JSON NOT NULL, 
	dose_scales JSON NOT NULL, 
	PRIMARY KEY (campaign_id, version), 
	FOREIGN KEY(campaign_id) REFERENCES campaign (id)
);
INSERT INTO "text" VALUES(1,1,'
name = "one"
factors.L = { range = [1, 100], unit = "nM" }
noise = { kind = "lognormal", sigma = 0.1, background = 0.1, plate_sd = 0.1 }
models.flat = { signal = "a", priors = { a = "loguniform(0.1, 100)" } }
models.rising = { signal = "b * L", priors = { b = "loguniform(0.01, 1)" } }
design.wells = 2
budget = { rounds = 2 }
stopping.threshold = 1000000000.0
','{}','2030-01-07 10:00:00.000000','tester','','[]','[]','[]','{}');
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
CREATE INDEX ix_correction_plate_id ON correction (plate_id);
COMMIT;
