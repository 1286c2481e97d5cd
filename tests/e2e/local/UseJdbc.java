// Uses the server that the PG variables name, as a program would.

import java.io.StringReader;
import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.Arrays;
import java.util.UUID;
import org.postgresql.PGConnection;

class UseJdbc {
    public static void main(String[] arguments) throws Exception {
        String url = "jdbc:postgresql://127.0.0.1:" + System.getenv("PGPORT") + "/penstock?ApplicationName=java";
        try (Connection connection = DriverManager.getConnection(url, "ann", System.getenv("PGPASSWORD"))) {
            assert connection.isValid(10);
            assert connection.getTransactionIsolation() == Connection.TRANSACTION_REPEATABLE_READ;
            Statement plain = connection.createStatement();
            plain.execute("CREATE TABLE t (n INT PRIMARY KEY, s VARCHAR, d NUMERIC(20,4), f FLOAT, b BOOLEAN, "
                    + "day DATE, seen TIMESTAMP, zoned TIMESTAMPTZ, bytes VARBINARY, id UUID)");

            BigDecimal amount = new BigDecimal("-1234567890123456.0001");
            Timestamp seen = Timestamp.valueOf("2026-03-01 12:30:00.123456");
            OffsetDateTime zoned = OffsetDateTime.parse("2026-03-01T12:30:00Z");
            byte[] bytes = {0, -1, '\\'};
            PreparedStatement insert = connection.prepareStatement("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)");
            for (int n = 0; n < 20; n++) {
                insert.setLong(1, n);
                insert.setString(2, "it's " + n);
                insert.setBigDecimal(3, amount);
                insert.setDouble(4, 0.1);
                insert.setBoolean(5, true);
                insert.setDate(6, Date.valueOf("1999-12-31"));
                insert.setTimestamp(7, seen);
                insert.setObject(8, zoned);
                insert.setBytes(9, bytes);
                insert.setObject(10, new UUID(1, 2));
                if (n < 10) {
                    assert insert.executeUpdate() == 1;
                } else {
                    insert.addBatch();
                }
            }
            assert Arrays.stream(insert.executeBatch()).sum() == 10;

            // From its fifth run on, the driver names the statement and asks for binary values.
            PreparedStatement select = connection.prepareStatement("SELECT * FROM t WHERE n = ?");
            assert select.getParameterMetaData().getParameterType(1) == Types.BIGINT;
            for (int n = 0; n < 10; n++) {
                select.setInt(1, n);
                ResultSet row = select.executeQuery();
                assert row.next() && row.getLong(1) == n && row.getString(2).equals("it's " + n);
                assert row.getBigDecimal(3).equals(amount) && row.getDouble(4) == 0.1 && row.getBoolean(5);
                assert row.getDate(6).toString().equals("1999-12-31") && row.getTimestamp(7).equals(seen);
                assert row.getObject(8, OffsetDateTime.class).isEqual(zoned) && Arrays.equals(row.getBytes(9), bytes);
                assert row.getObject(10).equals(new UUID(1, 2)) && row.getMetaData().getScale(3) == 4 && !row.next();
            }

            var copier = connection.unwrap(PGConnection.class).getCopyAPI();
            assert copier.copyIn("COPY t (n, s) FROM STDIN", new StringReader("20|a\n21|b\n")) == 2;

            connection.setAutoCommit(false);
            plain.setFetchSize(5);
            int sum = 0;
            for (ResultSet rows = plain.executeQuery("SELECT n FROM t"); rows.next(); ) {
                sum += rows.getInt(1);
            }
            assert sum == 21 * 22 / 2;
            assert plain.executeUpdate("DELETE FROM t WHERE n > 1") == 20;
            try {
                plain.execute("INSERT INTO t (n) VALUES (1)");
                assert false;
            } catch (SQLException refusal) {
                assert refusal.getSQLState().equals("23000");
                connection.rollback();
            }
            ResultSet state = plain.executeQuery("SELECT count(*), (SELECT client_label FROM sessions) FROM t");
            assert state.next() && state.getInt(1) == 22 && state.getString(2).equals("java");
        }
        System.out.println("done");
    }
}
