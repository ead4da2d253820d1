BEGIN TRANSACTION;
CREATE TABLE accounts (
    name TEXT PRIMARY KEY, role TEXT NOT NULL, key TEXT UNIQUE,
    balance INTEGER NOT NULL DEFAULT 0, held INTEGER NOT NULL DEFAULT 0 CHECK (held >= 0),
    CHECK (role != 'buyer' OR balance >= held),
    CHECK (typeof(balance) = 'integer')
);
INSERT INTO "accounts" VALUES('(issuer)','center',NULL,-100000000000,0);
INSERT INTO "accounts" VALUES('(pool)','center',NULL,0,0);
INSERT INTO "accounts" VALUES('(shortfall)','center',NULL,-662659100,0);
INSERT INTO "accounts" VALUES('ada','buyer','9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729',100550000000,4000000000);
INSERT INTO "accounts" VALUES('sam','seller','20bf9fa65727a16d3df6c2bb283ea0d790845cbccdd2a82b03e314d958eef250',112659100,0);
CREATE TABLE auctions (
    id TEXT PRIMARY KEY,
    buyer TEXT NOT NULL REFERENCES accounts, seller TEXT NOT NULL REFERENCES accounts,
    bid TEXT NOT NULL, opened_ms INTEGER NOT NULL, valid_until_ms INTEGER NOT NULL, bill TEXT
);
INSERT INTO "auctions" VALUES('333db4726384378df45a957666315a4d','ada','sam','{"body":{"quote":{"body":{"buyer":"9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729","address":"127.0.0.1","reserve":1000000,"auction":"333db4726384378df45a957666315a4d","seller":"20bf9fa65727a16d3df6c2bb283ea0d790845cbccdd2a82b03e314d958eef250","mu_ppm":200000,"commitment":"25a0c4f2064db7cc8e66ca6a24ec22722e5865b6614549b0ba70eddd08dc6a6e","period":1,"period_commitment":"90bf7bf30442325f4cfd26f0455476ac607b780a49fed82a3c1b994d7a08a4f3","issued_ms":1797832397999},"signer":"698207de987b410a7f6ef1ec593593cb411c208b123e0082b5f57876566b60c8","signature":"cf8ea94820ca982693a64cac56bb2f1fc55804f75ca9385d112a052819d5d5a573fef51aa3e80e9830e05c6b4ebcb73f049b7a70c2810e3206fca44f83561e09"},"price":4000000,"cap_bytes":1000000,"valid_until_ms":1797832997999,"nonce":"6dc46f7ff7630fd81ca449f2bedd302d"},"signer":"9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729","signature":"bef7f9f6b99ace47402b1691d4b5db140653751bc155e4704aa366397fe27ae7d6c7008a105e1c908ccfa0232ffec38e6fdda0dbcd5e8d8d54a97f66ecd9a50f"}',1797832397999,1797832997999,'{"body":{"bid":{"body":{"quote":{"body":{"buyer":"9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729","address":"127.0.0.1","reserve":1000000,"auction":"333db4726384378df45a957666315a4d","seller":"20bf9fa65727a16d3df6c2bb283ea0d790845cbccdd2a82b03e314d958eef250","mu_ppm":200000,"commitment":"25a0c4f2064db7cc8e66ca6a24ec22722e5865b6614549b0ba70eddd08dc6a6e","period":1,"period_commitment":"90bf7bf30442325f4cfd26f0455476ac607b780a49fed82a3c1b994d7a08a4f3","issued_ms":1797832397999},"signer":"698207de987b410a7f6ef1ec593593cb411c208b123e0082b5f57876566b60c8","signature":"cf8ea94820ca982693a64cac56bb2f1fc55804f75ca9385d112a052819d5d5a573fef51aa3e80e9830e05c6b4ebcb73f049b7a70c2810e3206fca44f83561e09"},"price":4000000,"cap_bytes":1000000,"valid_until_ms":1797832997999,"nonce":"6dc46f7ff7630fd81ca449f2bedd302d"},"signer":"9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729","signature":"bef7f9f6b99ace47402b1691d4b5db140653751bc155e4704aa366397fe27ae7d6c7008a105e1c908ccfa0232ffec38e6fdda0dbcd5e8d8d54a97f66ecd9a50f"},"receipt":{"body":{"auction":"333db4726384378df45a957666315a4d","total_bytes":50000,"leaving":true},"signer":"9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729","signature":"82f6dfa8a9c93450b23fa77c4bb4da88708e84abe5fbd97221cd95546b4ea8f99dd31f858f7c9f7da2e9429f665f7631702962fd4ce241af462cef12bd386f05"},"total_bytes":50000,"secret":"bcf5dce0ccd153919c3e79c6f70efb79730b3ec1ddd001def7accb70e1ee85f5","resampled_price":2253182,"payment":-550000000,"seller_credit":112659100,"period":1,"period_commitment":"90bf7bf30442325f4cfd26f0455476ac607b780a49fed82a3c1b994d7a08a4f3","closed_ms":1797832397999},"signer":"698207de987b410a7f6ef1ec593593cb411c208b123e0082b5f57876566b60c8","signature":"1c71e9bb73a330bdc7acfc3e718f8c829d678b3009bd1e2b412ae6e228a41b0e096eb78dd7a13f860578686dbc0b21abc349a006e8396c57be468afc8d4aee00"}');
INSERT INTO "auctions" VALUES('a0bc08f554f73d7e54e03e1dbbd62deb','ada','sam','{"body":{"quote":{"body":{"buyer":"9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729","address":"127.0.0.1","reserve":1000000,"auction":"a0bc08f554f73d7e54e03e1dbbd62deb","seller":"20bf9fa65727a16d3df6c2bb283ea0d790845cbccdd2a82b03e314d958eef250","mu_ppm":200000,"commitment":"53b1491dfaf7718a4c4a4ddee6b5ac1654510d8bde8c490df1bd667f69102f62","period":2,"period_commitment":"e4a906295508c7a337d08a17d1a1eba2fac0396b4d7667c17a10be901073ff88","issued_ms":1797832397999},"signer":"698207de987b410a7f6ef1ec593593cb411c208b123e0082b5f57876566b60c8","signature":"ab95102fa33783914ce41698c9ec1d276bd7ce5e939e891657865383bd1b9f040a0cfcce0d311ae6f968690945af5127f0e6e71f33b6648283f8c21f0fc6920e"},"price":4000000,"cap_bytes":1000000,"valid_until_ms":1797832997999,"nonce":"6e6898f6aba735d8ad39d02a694546ea"},"signer":"9aed8c0fd679e27a99c456a4a86bd6c286d004a8e6efc00674df641e03f59729","signature":"0af694380cd557b3cda08e57eb794077bacf3e281255cd83e427867fd0c62aa876a2195a5a2d2c3c8ad017d82f8f7c79b89032585375147582587f033d68ae09"}',1797832397999,1797832997999,NULL);
CREATE TABLE center (key TEXT NOT NULL, operator TEXT NOT NULL, seed BLOB NOT NULL);
INSERT INTO "center" VALUES('698207de987b410a7f6ef1ec593593cb411c208b123e0082b5f57876566b60c8','24f0b157b15aace4f152eb537dae4b14427633e74a419d54ead425c52eae30c5',X'0000000000000000000000000000000000000000000000000000000000000000');
CREATE TABLE entries (
    entry INTEGER PRIMARY KEY, txn TEXT NOT NULL REFERENCES transactions,
    account TEXT NOT NULL REFERENCES accounts, microcredits INTEGER NOT NULL, memo TEXT NOT NULL
);
INSERT INTO "entries" VALUES(1,'grant ada','(issuer)',-100000000000,'grant');
INSERT INTO "entries" VALUES(2,'grant ada','ada',100000000000,'grant');
INSERT INTO "entries" VALUES(3,'auction 333db4726384378df45a957666315a4d','ada',550000000,'payment');
INSERT INTO "entries" VALUES(4,'auction 333db4726384378df45a957666315a4d','sam',112659100,'credit');
INSERT INTO "entries" VALUES(5,'auction 333db4726384378df45a957666315a4d','(pool)',-662659100,'payment less credit');
INSERT INTO "entries" VALUES(6,'period 1','(shortfall)',-662659100,'shortfall at reserve 1');
INSERT INTO "entries" VALUES(7,'period 1','(pool)',662659100,'deficit at reserve 1');
CREATE TABLE periods (period INTEGER PRIMARY KEY, settlement TEXT NOT NULL);
INSERT INTO "periods" VALUES(1,'{"body":{"period":1,"secret":"9b283e36b95feddbbd26cb98d18d71c6cc3c3ae3631efd47f9fa3bfc2fc2f93c","pools":[{"reserve":1000000,"shares":[{"seller":"20bf9fa65727a16d3df6c2bb283ea0d790845cbccdd2a82b03e314d958eef250","half":1,"credit":62659100,"paid":-600000000,"tax":0}],"shortfall":662659100}]},"signer":"698207de987b410a7f6ef1ec593593cb411c208b123e0082b5f57876566b60c8","signature":"412a76fe961da4cad3e143a0616c62bf458e5221f579621e1d704b4fd48c67576d3afa412c19771c1daac2ef708a58b8d5c0ce884139347f41f29e626271e006"}');
CREATE TABLE takings (
    period INTEGER NOT NULL, reserve INTEGER NOT NULL, seller TEXT NOT NULL REFERENCES accounts,
    credit INTEGER NOT NULL CHECK (typeof(credit) = 'integer'),
    paid INTEGER NOT NULL CHECK (typeof(paid) = 'integer'),
    PRIMARY KEY (period, reserve, seller)
) WITHOUT ROWID;
INSERT INTO "takings" VALUES(1,1000000,'sam',62659100,-600000000);
CREATE TABLE transactions (id TEXT PRIMARY KEY, time_ms INTEGER NOT NULL);
INSERT INTO "transactions" VALUES('grant ada',1797832397999);
INSERT INTO "transactions" VALUES('auction 333db4726384378df45a957666315a4d',1797832397999);
INSERT INTO "transactions" VALUES('period 1',1797832397999);
CREATE INDEX entries_by_account ON entries (account);
CREATE INDEX entries_by_txn ON entries (txn)
;
CREATE INDEX auctions_by_buyer ON auctions (buyer, opened_ms);
CREATE INDEX open_auctions ON auctions (valid_until_ms) WHERE bill IS NULL;
COMMIT;
PRAGMA user_version = 1;
