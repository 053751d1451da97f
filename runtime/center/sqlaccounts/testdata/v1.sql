CREATE TABLE jwtguard_schema (version INTEGER NOT NULL PRIMARY KEY);
INSERT INTO jwtguard_schema VALUES (1);
CREATE TABLE jwtguard_accounts (
	username TEXT NOT NULL PRIMARY KEY, subject TEXT NOT NULL UNIQUE, password_hash TEXT NOT NULL, hash_cost TEXT NOT NULL,
	roles TEXT NOT NULL, scopes TEXT NOT NULL, permissions TEXT NOT NULL, claims TEXT NOT NULL,
	disabled BOOLEAN NOT NULL, stamp TEXT NOT NULL, stamped_at BIGINT NOT NULL
);
CREATE INDEX jwtguard_accounts_hash_cost ON jwtguard_accounts (hash_cost);
INSERT INTO jwtguard_accounts VALUES ('leader', '42', '$2a$04$aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa', '$2a$04$',
	'["leader"]', '["leaves:read"]', '["leave:*"]', '{"org":9007199254740993}', TRUE, 'STAMP', 1800000000123);
