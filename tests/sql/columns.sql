CREATE TABLE people (id INT PRIMARY KEY, name VARCHAR(12), tags VARCHAR[], since DATE DEFAULT '2020-01-01');
COPY people (first FILLER VARCHAR(3), id, json FILLER LONG VARCHAR, name AS first || ' ' || JsonQueryString(json, 'last'),
             tags AS ARRAY[first, (id::FLOAT / 2)::VARCHAR(9)]) FROM STDIN ALLOW (CUT);
Alpha|1|{"last": "One"}
\.
SELECT * FROM people;

COPY people (id, part FILLER VARCHAR, name AS repeat(part, 5)) FROM STDIN;
2|abc
\.
COPY people (id) FROM STDIN;
3
1
\.
COPY people (n FILLER INT, id AS unnest(ARRAY[n, n + 1])) FROM STDIN;
4
\.
SELECT count(*) FROM people;

-- Embedded only:
CREATE TABLE moods (mood ENUM('sad', 'glad'));
COPY moods FROM STDIN;
\.
-- On both:
COPY people (id, nmae) FROM STDIN;
\.
COPY people (id, ID) FROM STDIN;
\.
COPY people (id, name AS nosuch) FROM STDIN;
\.
COPY people (id, name AS KafkaKey()) FROM STDIN;
\.
COPY people (id) FROM STDIN REJECTED DATA AS TABLE people;
\.
