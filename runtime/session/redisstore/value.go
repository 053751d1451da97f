package redisstore

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jwtguard/jwtguard/runtime/session"
)

// A field's value is VERSION:CREATED:EXPIRES:DATA, with times in milliseconds
// since 1970. createScript reads it too.
const valueVersion = 1

func encode(record session.Record) string {
	return fmt.Sprintf("%d:%d:%d:%s", valueVersion, record.Created.UnixMilli(), record.Expires.UnixMilli(), record.Data)
}

func decode(id, value string) (session.Record, error) {
	var numbers [3]int64
	for i := range numbers {
		text, rest, ok := strings.Cut(value, ":")
		n, err := strconv.ParseInt(text, 10, 64)
		if !ok || err != nil {
			return session.Record{}, fmt.Errorf("the Redis value of session %q is damaged; if another program uses these keys, pick others with WithPrefix", id)
		}
		if i == 0 && n != valueVersion {
			return session.Record{}, fmt.Errorf("the Redis value of session %q has format %d, and this jwtguard reads format %d; upgrade it", id, n, valueVersion)
		}
		numbers[i], value = n, rest
	}
	return session.Record{ID: id, Created: time.UnixMilli(numbers[1]), Expires: time.UnixMilli(numbers[2]), Data: []byte(value)}, nil
}
