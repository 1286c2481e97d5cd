CREATE TABLE hits (id INT, ts TIMESTAMP, url VARCHAR(200), body LONG VARCHAR);
COPY hits SOURCE KafkaSource(stream='hits|0|-2,hits|1|-2', brokers=:'brokers', stop_on_eof=true)
     FILTER KafkaInsertDelimiters(delimiter=E'\n') DELIMITER ',' ENCLOSED BY '"'
     REJECTED DATA AS TABLE hits_rejected;
SELECT JsonQueryString(body, 'user.name'), count(*) FROM hits GROUP BY 1 ORDER BY 1;
SELECT kpartition, koffset, rejected_data FROM hits_rejected ORDER BY 1;
SELECT KafkaOffsets() OVER ();

CREATE TABLE events (id INT, time TIMESTAMPTZ, "user.name" VARCHAR(40), amount NUMERIC(10,2));
COPY events SOURCE KafkaSource(stream='events|0|-2', brokers=:'brokers', stop_on_eof=true)
     PARSER KafkaJSONParser();
SELECT "user.name", sum(amount) FROM events GROUP BY 1 ORDER BY 1;
