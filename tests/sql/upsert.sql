CREATE TABLE stock (shop INT, item VARCHAR(3), count_ INT NOT NULL, note VARCHAR DEFAULT 'new', PRIMARY KEY (shop, item));
COPY stock (shop, item, count_) FROM STDIN UPSERT KEY (shop, item);
1|a|1
1|b|2
1|a|3
2|a|4
1|a|5
\.
UPDATE stock SET note = 'seen';

-- A column that the load leaves out keeps its value. A reject replaces nothing.
COPY stock (shop, item, count_) FROM STDIN UPSERT KEY (ITEM, shop) REJECTED DATA AS TABLE r;
1|b|6
1|b|many
|b|7
3|c|8
\.
SELECT * FROM stock ORDER BY 1, 2;
SELECT row_number, rejected_reason FROM r ORDER BY 1;

-- Keys are compared as the table holds them, also where an expression gives them.
CREATE TABLE names (name VARCHAR UNIQUE, hits INT);
COPY names (given FILLER VARCHAR, name AS nullif(lower(given), '?'), hits) FROM STDIN UPSERT KEY (name);
Ann|1
ANN|2
?|3
\.
COPY names (json FILLER VARCHAR, name AS JsonQueryString(json, 'name')) FROM STDIN UPSERT KEY (name);
{"name": "ann"}
{"name": "bo"}
\.
SELECT * FROM names ORDER BY 1;

BEGIN;
COPY names FROM STDIN UPSERT KEY (name);
ann|9
\.
ROLLBACK;
SELECT * FROM names ORDER BY 1;

COPY names FROM 'x' UPSERT KEY (nmae);
COPY names (hits) FROM 'x' UPSERT KEY (name);
COPY names FROM 'x' UPSERT KEY (name, name);
COPY names FROM 'x' UPSERT KEY (name) UPSERT KEY (hits);
COPY names FROM 'x' UPSERT (name);
COPY names FROM STDIN UPSERT KEY (hits);
cy|2
\.
