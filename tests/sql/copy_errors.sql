CREATE TABLE t (a VARCHAR);
COPY nosuch FROM 'file';
COPY t FROM 'no such file';
COPY t FROM '.';
COPY t FROM 'ftp://bucket/key';
COPY t;
COPY t FROM 'file' NATIVE;
COPY t FROM 'file' DELIMITER ',' DELIMITER ';';
COPY t FROM 'file' DELIMITER ,;
COPY t FROM 'file' REJECTED DATA 'other';
COPY t FROM STDIN PARSER KafkaJSONParser();
{}
\.
COPY t SOURCE Kafka(stream='a');

-- None of these gets as far as a broker.
\set k 'brokers=''127.0.0.1:0'', stop_on_eof=true'
COPY t SOURCE KafkaSource(stream='a', :k);
COPY t SOURCE KafkaSource(stream='a', :k)
     FILTER KafkaInsertDelimiters(delimitre=E'\n');
COPY t SOURCE KafkaSource(stream='a', :k) FILTER KafkaInsertDelimiters();
COPY t SOURCE KafkaSource(stream='a', :k) FILTER KafkaInsertLength();
COPY t SOURCE KafkaSource(stream='a', :k) FILTER KafkaParser();
COPY t SOURCE KafkaSource(stream='a', :k) PARSER KafkaParser(a=1);
COPY t SOURCE KafkaSource(stream='a', :k) PARSER KafkaJSONParser() DELIMITER ',';
COPY t SOURCE KafkaSource(stream='a', :k) PARSER KafkaJSONParser(flatten_maps='often');
COPY t SOURCE KafkaSource(stream='a', :k) PARSER KafkaJSONParser(key_separator='::');
COPY t SOURCE KafkaSource(stream='a', brokers='127.0.0.1:0') PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a|0', :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a|0|-1', :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a|0|5|4', :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a|0|0|9,a|1|0', :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a|0|0,a', :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a|0|-3', group_id=NULL, :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a', duration=10, :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a', executionparallelism=0, :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a', kafka_conf='auto.offset.reset=latest', :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(stream='a', kafka_conf='{"no.such": 1}', fail_on_conf_parse_error=true, :k) PARSER KafkaParser();
COPY t SOURCE KafkaSource(kafka_conf_secret='check.crcs=hunter2', stream='a', fail_on_conf_parse_error=true, :k) PARSER KafkaParser();
