package pages

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// get asks a site whose own handler answers with the path that it sees.
func get(site Site, target, acceptEncoding string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(http.MethodGet, target, nil)
	r.Header.Set("Accept-Encoding", acceptEncoding)
	w := httptest.NewRecorder()
	site.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		io.WriteString(w, r.URL.Path)
	})).ServeHTTP(w, r)
	return w
}

func TestPrefixIsStrippedOnce(t *testing.T) {
	for _, c := range []struct{ prefix, path, want string }{
		{prefix: "", path: "/cm/token", want: "/cm/token"},
		{prefix: "/media", path: "/media/cm/token", want: "/cm/token"},
		{prefix: "/media", path: "/cm/token", want: "/cm/token"},
		{prefix: "/media", path: "/media/outbox", want: "/outbox"},
		{prefix: "/cm", path: "/cm/cm/token", want: "/cm/token"},
		{prefix: "/cm", path: "/cm/token", want: "/cm/token"},
	} {
		if got := get(Site{Prefix: c.prefix}, c.path, "").Body.String(); got != c.want {
			t.Errorf("%s under %q: got %s, want %s", c.path, c.prefix, got, c.want)
		}
	}
}

func TestAnswersKeepTheURLPrivate(t *testing.T) {
	header := get(Site{}, "/cm/token", "").Header()
	for name, want := range map[string]string{
		"Referrer-Policy":         "no-referrer",
		"X-Robots-Tag":            "noindex",
		"Cache-Control":           "no-store",
		"Content-Security-Policy": "default-src 'none'",
	} {
		if got := header.Get(name); !strings.Contains(got, want) {
			t.Errorf("%s is %q, want %q in it", name, got, want)
		}
	}
}

func TestAssetsAreServedPlainOrCompressed(t *testing.T) {
	want, err := files.ReadFile("assets/style.css")
	testenv.Check(t, err)
	const target = "/cm/assets/any-version/style.css"
	if plain := get(Site{}, target, ""); plain.Body.String() != string(want) {
		t.Errorf("plain: status %d, %d bytes", plain.Code, plain.Body.Len())
	}

	compressed := get(Site{}, target, "br, gzip")
	unzipped, err := gzip.NewReader(compressed.Body)
	testenv.Check(t, err)
	got, err := io.ReadAll(unzipped)
	testenv.Check(t, err)
	if string(got) != string(want) || !strings.HasPrefix(compressed.Header().Get("Content-Type"), "text/css") {
		t.Errorf("compressed: %d bytes, with %v", len(got), compressed.Header())
	}

	if status := get(Site{}, "/cm/assets/../templates/notice.html", "").Code; status != http.StatusNotFound {
		t.Errorf("a template is served with %d", status)
	}
}

func TestOnlyWholeCommentLinesAreLeftOut(t *testing.T) {
	script := "/**\n * a * b\n */\n  // c\nf(\"//\"); // d\n/** @type {E} */ (e);\n/** g */\n"
	want := "f(\"//\"); // d\n/** @type {E} */ (e);\n"
	if got := scriptComments.ReplaceAllString(script, ""); got != want {
		t.Errorf("got %q", got)
	}
}

func TestNoticeEscapesItsText(t *testing.T) {
	w := httptest.NewRecorder()
	Site{Prefix: "/media"}.Notice(w, http.StatusGone, Notice{Title: "Gone", Text: "<b>", Ask: "Ann <a@x>"})
	for _, want := range []string{"&lt;b&gt;", "mailto:a@x", "/media/cm/assets/" + assetVersion + "/"} {
		if w.Code != http.StatusGone || !strings.Contains(w.Body.String(), want) {
			t.Errorf("want %q, got %d: %s", want, w.Code, w.Body)
		}
	}
}

func TestRetryAfterTellsATemporaryFault(t *testing.T) {
	for temporary, want := range map[bool]string{true: "5", false: "60"} {
		w := httptest.NewRecorder()
		Site{}.Unavailable(w, temporary)
		if got := w.Header().Get("Retry-After"); got != want || w.Code != http.StatusServiceUnavailable {
			t.Errorf("temporary: %t: status %d, Retry-After %q", temporary, w.Code, got)
		}
	}
}

func TestAuthorIsSplitIntoNameAndAddress(t *testing.T) {
	for author, want := range map[string][2]string{
		"Ann Lee <a@x>":   {"Ann Lee", "a@x"},
		"a@x":             {"", "a@x"},
		"Ann":             {"Ann", ""},
		"boss@corp <a@x>": {"boss@corp", "a@x"},
	} {
		if got := [2]string{authorName(author), authorAddress(author)}; got != want {
			t.Errorf("%q: got %q, want %q", author, got, want)
		}
	}
}

func TestFailShowsOnlyRefusals(t *testing.T) {
	const ourFault = "The server cannot do this just now: try again in a few minutes."
	for _, c := range []struct {
		err    error
		status int
		text   string
	}{
		{err: Refuse(http.StatusGone, "it is %s", "gone"), status: http.StatusGone, text: "It is gone."},
		{err: fmt.Errorf("private: %w", Refuse(http.StatusGone, "Gone.")), status: http.StatusGone, text: "Gone."},
		{err: errors.New("private"), status: http.StatusServiceUnavailable, text: ourFault},
	} {
		w := httptest.NewRecorder()
		Fail(w, slog.New(slog.DiscardHandler), c.err)
		if w.Code != c.status || w.Body.String() != `{"error":"`+c.text+"\"}\n" {
			t.Errorf("%v: got %d %s", c.err, w.Code, w.Body)
		}
	}
}

func TestReadJSONRefusesWhatIsMalformedOrLarge(t *testing.T) {
	const refusal = `send JSON like "text", of at most 64 KiB`
	for body, want := range map[string]string{
		`"short"`:                                "<nil>",
		`{`:                                      refusal,
		`"` + strings.Repeat("x", maxJSON) + `"`: refusal,
	} {
		r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
		var text string
		if err := ReadJSON(httptest.NewRecorder(), r, &text, `"text"`); fmt.Sprint(err) != want {
			t.Errorf("%.20s: got %v", body, err)
		}
	}
}
