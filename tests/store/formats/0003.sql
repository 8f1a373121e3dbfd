-- A store of format 0003. Every later release must open it whole, so never edit it.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0003');
CREATE TABLE audit_log (
	id TEXT NOT NULL,
	time DATETIME NOT NULL,
	actor TEXT NOT NULL,
	action TEXT NOT NULL,
	details TEXT NOT NULL,
	address TEXT,
	driver_id TEXT,
	transformer_id TEXT,
	charger_id TEXT,
	session TEXT,
	PRIMARY KEY (id)
);
INSERT INTO "audit_log" VALUES('63794dd41195bc39','2026-01-15 12:00:00.000000','operator','driver-added','{"name":"Flat 12","tags":["04D5E6F7"],"bay":"bay-9","email":"flat12@example.org","language":"nb","priority":2,"schedule":{"departures":{"mon":"07:30:00"},"energy_kwh":15.0,"minimum_kwh":4.0}}','127.0.0.1','0123456789abcdef',NULL,NULL,NULL);
CREATE TABLE claims (
	transformer_id TEXT NOT NULL,
	daemon_id TEXT,
	expires DATETIME,
	PRIMARY KEY (transformer_id)
);
CREATE TABLE closed_months (
	month TEXT NOT NULL,
	record TEXT NOT NULL,
	PRIMARY KEY (month)
);
CREATE TABLE daemons (
	id TEXT NOT NULL,
	site TEXT NOT NULL,
	expires DATETIME NOT NULL,
	PRIMARY KEY (id)
);
CREATE TABLE drivers (
	id TEXT NOT NULL,
	record TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "drivers" VALUES('0123456789abcdef','{"name":"Flat 12","tags":["04D5E6F7"],"bay":"bay-9","email":"flat12@example.org","language":"nb","priority":2,"car_phases":null,"monthly_fee":null,"blocked":false,"id":"0123456789abcdef","added_s":1768478400.0,"blocked_s":null,"erased_s":null,"schedule":{"departures":{"mon":"07:30:00"},"energy_kwh":15.0,"minimum_kwh":4.0},"scheduled_s":0.0,"wants_mail":true,"link_secret":"sample"}');
CREATE TABLE edge_values (
	"key" TEXT NOT NULL,
	value TEXT NOT NULL,
	PRIMARY KEY ("key")
);
INSERT INTO "edge_values" VALUES('example','kept');
INSERT INTO "edge_values" VALUES('drivers.revision','6479a45a32eb476a');
CREATE TABLE ended_sessions (
	id INTEGER NOT NULL,
	transformer_id TEXT NOT NULL,
	charger_id TEXT NOT NULL,
	session TEXT NOT NULL,
	PRIMARY KEY (id),
	CONSTRAINT ended_once UNIQUE (transformer_id, charger_id, session)
);
INSERT INTO "ended_sessions" VALUES(1,'garage','bay-3','s1');
INSERT INTO "ended_sessions" VALUES(2,'garage','bay-4','s1');
CREATE TABLE load_samples (
	transformer_id TEXT NOT NULL, 
	start_s BIGINT NOT NULL, 
	recorded_s DOUBLE NOT NULL, 
	metered_s DOUBLE NOT NULL, 
	load_kw DOUBLE, 
	peak_kw DOUBLE, 
	cars_kw DOUBLE NOT NULL, 
	cars INTEGER NOT NULL, 
	limit_kw DOUBLE NOT NULL, 
	price_per_kwh DOUBLE NOT NULL, 
	PRIMARY KEY (transformer_id, start_s)
);
INSERT INTO "load_samples" VALUES('garage',1768478400,300.0,300.0,21.5,24.0,11.0,2,44.0,0.25);
CREATE TABLE memories (
	transformer_id TEXT NOT NULL,
	memory TEXT NOT NULL,
	PRIMARY KEY (transformer_id)
);
INSERT INTO "memories" VALUES('garage','{"peaks_kw":{"2026-01":31.5},"stays":[{"arrival_s":1768392000.0,"departure_s":1768460400.0,"energy_kwh":12.5,"max_kw":11.0,"who":"04A2B3C4","stated_departure_s":1768458600.0}],"base_error_kw":{"52":-1.25},"grid_limits":{"grid":[15.0,1768478400.0,1768485600.0]},"promises":[{"start_s":1768482000.0,"end_s":1768485600.0,"up_kw":10.0,"down_kw":8.0,"price_per_kw_h":0.02,"called_kwh":0.5,"delivered_kwh":0.45,"error_kwh":0.05,"held_s":600.0,"short_s":30.0}]}');
CREATE TABLE monthly_loads (
	transformer_id TEXT NOT NULL, 
	month TEXT NOT NULL, 
	peak_kw DOUBLE, 
	peak_start_s BIGINT, 
	site_kwh DOUBLE, 
	recorded_h DOUBLE NOT NULL, 
	PRIMARY KEY (transformer_id, month)
);
INSERT INTO "monthly_loads" VALUES('garage','2025-12',21.5,1765022400,1.792,0.08);
CREATE TABLE problem_log (
	id TEXT NOT NULL, 
	scope TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	charger_id TEXT, 
	circuit_id TEXT, 
	message TEXT NOT NULL, 
	began_s DOUBLE NOT NULL, 
	ended_s DOUBLE, 
	times INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "problem_log" VALUES('3f2a9c0d1e4b5a67','garage','meter-silent',NULL,NULL,'The main meter has been silent.',1768482000.0,1768485600.0,1);
CREATE TABLE receipts (
	transformer_id TEXT NOT NULL,
	charger_id TEXT NOT NULL,
	session TEXT NOT NULL,
	arrival DATETIME NOT NULL,
	departure DATETIME NOT NULL,
	driver TEXT,
	wanted_kwh DOUBLE NOT NULL,
	energy_kwh DOUBLE NOT NULL,
	shortfall_kwh DOUBLE NOT NULL,
	cost DOUBLE NOT NULL,
	unregulated_cost DOUBLE NOT NULL,
	currency TEXT,
	energy_estimated BOOLEAN NOT NULL,
	price_estimated BOOLEAN NOT NULL,
	pauses INTEGER NOT NULL,
	published BOOLEAN NOT NULL, driver_id TEXT, billed_month TEXT, shortfall_reason TEXT,
	PRIMARY KEY (transformer_id, charger_id, session, arrival)
);
INSERT INTO "receipts" VALUES('garage','bay-4','s1','2026-01-15 12:00:00.000000','2026-01-15 15:00:00.000000',NULL,5.0,4.5,0.5,0.75,1.25,NULL,0,1,1,0,NULL,NULL,NULL);
INSERT INTO "receipts" VALUES('garage','bay-3','s1','2026-01-15 12:00:00.000000','2026-01-15 14:00:00.000000','04A2B3C4',5.0,4.5,0.5,0.75,1.25,'NOK',0,1,1,1,NULL,NULL,NULL);
CREATE TABLE refused_tags (
	"key" TEXT NOT NULL,
	tag TEXT NOT NULL,
	transformer_id TEXT NOT NULL,
	charger_id TEXT NOT NULL,
	time DATETIME NOT NULL,
	PRIMARY KEY ("key")
);
INSERT INTO "refused_tags" VALUES('0badcafe','0BADCAFE','garage','bay-1','2026-01-15 12:00:00.000000');
CREATE TABLE settlements (
	transformer_id TEXT NOT NULL,
	start DATETIME NOT NULL,
	"end" DATETIME NOT NULL,
	up_kw DOUBLE NOT NULL,
	down_kw DOUBLE NOT NULL,
	called_kwh DOUBLE NOT NULL,
	delivered_kwh DOUBLE NOT NULL,
	precision DOUBLE NOT NULL,
	earned DOUBLE NOT NULL,
	broken BOOLEAN NOT NULL,
	published BOOLEAN NOT NULL,
	PRIMARY KEY (transformer_id, start)
);
INSERT INTO "settlements" VALUES('garage','2026-01-15 12:00:00.000000','2026-01-15 13:00:00.000000',10.0,8.0,3.5,3.25,0.93,0.4,0,1);
CREATE TABLE statements (
	month TEXT NOT NULL,
	position INTEGER NOT NULL,
	driver_id TEXT,
	tag_key TEXT,
	record TEXT NOT NULL,
	PRIMARY KEY (month, position)
);
CREATE TABLE stay_traces (
	transformer_id TEXT NOT NULL, 
	arrival_s BIGINT NOT NULL, 
	charger_id TEXT NOT NULL, 
	session TEXT NOT NULL, 
	trace TEXT NOT NULL, 
	PRIMARY KEY (transformer_id, arrival_s, charger_id, session)
);
INSERT INTO "stay_traces" VALUES('garage',1768478400,'bay-3','s1','{"asked":[[0,7200,5.0,false,false,false]],"steps":[[3600,4.6,4.5,"limit","garage L1"],[7200,0.0,0.0,"meter-silent","garage"]]}');
CREATE TABLE stays (
	transformer_id TEXT NOT NULL,
	charger_id TEXT NOT NULL,
	record TEXT NOT NULL,
	PRIMARY KEY (transformer_id, charger_id)
);
INSERT INTO "stays" VALUES('garage','bay-1','{"charger_id":"bay-1","session":"s7","arrival_s":1768478400.0,"wish":{"departure_s":1768546800.0,"need_kwh":18.5,"departure_guessed":false,"need_guessed":false,"min_kw":1.4,"cost_cap":12.0,"charge_now":true,"immediate_kwh":2.0,"soc":0.4,"soc_at_kwh":0.5,"target_soc":0.8,"battery_kwh":42.0,"efficiency":0.92},"max_kw":11.0,"phases":3,"driver":"04A2B3C4","metered_until_s":1768479000.0,"requested_at_s":1768478460.0,"meter":{"booked_kwh":1.5,"counter_kwh":1.5,"integrated_kwh":0.02,"least_kwh":0.01,"most_kwh":0.04,"opening_kwh":0.0,"counter_proven":true,"unit_confirmed":true,"suspect":[1500.0,0.01,0.02],"power_kw":10.8,"estimated":true},"bill":{"periods":{"5894928":[0.9,0.25,false],"5894929":[0.62,-0.01,true]},"energy_kwh":1.52,"cost":0.2188},"plan":{"slot_s":900.0,"first_slot":1964976,"power_kw":[11.0,0.0,4.5],"up_kw":[2.0,0.0,0.0],"down_kw":[0.0,1.0,0.0],"departure_s":1768481100.0,"shortfall_kwh":0.5,"limited_by":"level-1 L1"},"highest_seen_kw":10.9,"pauses":1,"sequence":42,"fallback_kw":4.14}');
INSERT INTO "stays" VALUES('garage','bay-2','{"charger_id":"bay-2","session":"s1","arrival_s":1768478700.0,"wish":{"departure_s":1768546800.0,"need_kwh":20.0,"departure_guessed":true,"need_guessed":true,"min_kw":0.0,"cost_cap":null,"charge_now":false,"immediate_kwh":0.0,"soc":null,"soc_at_kwh":0.0,"target_soc":null,"battery_kwh":null,"efficiency":1.0},"max_kw":null,"phases":null,"driver":null,"metered_until_s":0.0,"requested_at_s":0.0,"meter":{"booked_kwh":0.0,"counter_kwh":0.0,"integrated_kwh":0.0,"least_kwh":0.0,"most_kwh":0.0,"opening_kwh":0.0,"counter_proven":false,"unit_confirmed":false,"suspect":null,"power_kw":0.0,"estimated":false},"bill":{"periods":{},"energy_kwh":0.0,"cost":0.0},"plan":null,"highest_seen_kw":0.0,"pauses":0,"sequence":0,"fallback_kw":0.0}');
CREATE INDEX receipts_by_departure ON receipts (departure);
CREATE INDEX receipts_to_publish ON receipts (published, transformer_id);
CREATE INDEX audit_log_by_time ON audit_log (time);
CREATE INDEX audit_log_by_driver ON audit_log (driver_id, time);
CREATE INDEX statements_by_driver ON statements (driver_id);
CREATE INDEX receipts_by_driver ON receipts (driver_id, departure);
CREATE INDEX receipts_to_bill ON receipts (billed_month, departure);
CREATE INDEX problem_log_by_time ON problem_log (scope, began_s);
COMMIT;
