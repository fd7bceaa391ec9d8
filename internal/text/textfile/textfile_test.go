package textfile

import "testing"

func TestDecode(t *testing.T) {
	for _, c := range []struct{ name, content, want string }{
		{name: "empty", content: "", want: ""},
		{name: "UTF-8", content: "für\r\n", want: "für\r\n"},
		{name: "UTF-8 with a mark", content: "\xef\xbb\xbffür", want: "für"},
		{name: "little-endian UTF-16", content: "\xff\xfef\x00\xfc\x00r\x00", want: "für"},
		{name: "big-endian UTF-16", content: "\xfe\xff\x00f\x00\xfc\x00r", want: "für"},
		{name: "Latin-1", content: "f\xfcr", want: "f\uFFFDr"},
	} {
		if got := string(Decode([]byte(c.content))); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}
