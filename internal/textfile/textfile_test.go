package textfile

import (
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for name, data := range map[string]string{
		"plain":             "ab组\nc",
		"mark and CRLF":     "\xef\xbb\xbfab组\r\nc",
		"CR":                "ab组\rc",
		"UTF-16LE":          "\xff\xfea\x00b\x00\xc4\x7e\r\x00\n\x00c\x00",
		"UTF-16BE":          "\xfe\xff\x00a\x00b\x7e\xc4\x00\n\x00c",
		"unmarked UTF-16LE": "a\x00b\x00\xc4\x7e\n\x00c\x00",
		"unmarked UTF-16BE": "\x00a\x00b\x7e\xc4\x00\n\x00c",
		"UTF-32LE":          "\xff\xfe\x00\x00a\x00\x00\x00b\x00\x00\x00\xc4\x7e\x00\x00\n\x00\x00\x00c\x00\x00\x00",
	} {
		if got, err := Decode([]byte(data)); err != nil || string(got) != "ab组\nc" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeDoesNotGuess(t *testing.T) {
	for data, want := range map[string]string{
		"ab\n\xd7\xe9":   "line 2 is not UTF-8",
		"\x00\x00\x01":   "line 1 is not UTF-8",
		"\xff\xfea\x00b": "damaged UTF-16",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}
