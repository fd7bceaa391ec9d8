package integration

import (
	"cmp"
	"maps"
	"net/http"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A route is one request, and the status that each credential gets for it.
type route struct {
	pattern, body string
	want          statuses
}

// statuses gives the expected status by a credential's name or kind. The key "" is the default.
type statuses map[string]int

func (want statuses) of(c credential) int {
	return cmp.Or(want[c.name], want[c.kind], want[""])
}

// onLink returns the statuses of a route below a link. Every link that works gets ok, but for the exceptions.
func onLink(ok int, exceptions statuses) statuses {
	want := statuses{"": 404, "works": ok, "revoked": 410, "restricted": 403}
	maps.Copy(want, exceptions)
	return want
}

var (
	linkPage            = onLink(200, statuses{"restricted": 200})
	onlyTheReply        = onLink(404, statuses{"the reply": 200})
	onlyThePresentation = onLink(404, statuses{"the presentation": 200})
	ownUpload           = onLink(404, statuses{"the link": 409})
	anyLogin            = statuses{"": 403, "login": 303}
	ownLogin            = statuses{"": 403, "login": 404, "the owner's login": 303}
	ownersAPI           = statuses{
		"":                  401,
		"login":             404,
		"token":             404,
		"the owner's login": 409,
		"the owner's token": 409,
	}
	loginPage = statuses{"": 200} // Others get the sign-in form. The check of the marks tells the two apart.
	public    = statuses{"": 200}
)

// routes has every HTTP route. {token} and {ticket} stand for the credential's secret. All other
// placeholders name something of the owner a@sender.test. That owner's uploads are unfinished,
// so 409 shows that a request has reached one. Routes that delete something come last.
var routes = []route{
	{pattern: "GET /", want: statuses{"": 302}},
	{pattern: "GET /healthz", want: public},
	{pattern: "GET /cm/healthz", want: public},
	{pattern: "GET /readyz", want: public},
	{pattern: "GET /cm/readyz", want: public},
	{pattern: "GET /cm/assets/any/board.css", want: public},
	{pattern: "GET /cm/{token}", want: linkPage},
	{pattern: "GET /cm/{token}/{$}", want: linkPage},
	{pattern: "GET /cm/{token}/", want: onLink(404, nil)},
	{pattern: "GET /cm/{token}/code", want: onLink(303, statuses{"restricted": 200})},
	{pattern: "POST /cm/{token}/code", body: "code=x", want: onLink(303, nil)},
	{pattern: "GET /cm/{token}/original", want: onLink(200, nil)},
	{pattern: "GET /cm/{token}/info.json", want: onLink(200, nil)},
	{pattern: "GET /cm/{token}/master.m3u8", want: onLink(200, nil)},
	{pattern: "GET /cm/{token}/{rendition}/{file}", want: onLink(200, nil)},
	{pattern: "GET /cm/{token}/presentation.smil", want: onLink(200, nil)},
	{pattern: "GET /cm/{token}/quotes/{quote}/master.m3u8", want: onlyTheReply},
	{pattern: "GET /cm/{token}/quotes/{quote}/{rendition}/{file}", want: onlyTheReply},
	{pattern: "GET /cm/{token}/pieces/{piece}", want: onlyThePresentation},
	{pattern: "GET /cm/{token}/lanes/{lane}/player.json", want: onlyThePresentation},
	{pattern: "POST /cm/{token}/lanes/{lane}/plan", body: "{}", want: onlyThePresentation},
	{pattern: "GET /cm/{token}/lanes/{lane}/{rendition}/{file}", want: onlyThePresentation},
	{pattern: "GET /cm/{token}/poster.jpg", want: onLink(404, statuses{"another link": 200})}, // the only video
	{pattern: "GET /cm/{token}/waveform.json", want: onLink(200, nil)},
	{pattern: "GET /cm/{token}/player.json", want: onLink(200, nil)},
	{pattern: "POST /cm/{token}/plan", body: "{}", want: onLink(200, nil)},
	{pattern: "POST /cm/{token}/played", body: "{}", want: onLink(204, nil)},
	{pattern: "POST /cm/{token}/uploads", body: `{"size": 1}`, want: onLink(201, nil)},
	{pattern: "PATCH /cm/{token}/uploads/{upload}", want: ownUpload},
	{pattern: "POST /cm/{token}/reply", body: `{"upload": "{upload}"}`, want: ownUpload},

	{pattern: "GET /cm/board/{token}", want: statuses{"": 404, "board": 200}},
	{pattern: "POST /cm/board/{token}/uploads", body: `{"size": 1}`, want: statuses{"": 410, "board": 201}},
	{pattern: "PATCH /cm/board/{token}/uploads/{upload}", want: statuses{"": 410, "board": 404, "the board": 409}},
	{
		pattern: "POST /cm/board/{token}/posts",
		body:    `{"upload": "{upload}"}`,
		want:    statuses{"": 410, "board": 404, "the board": 409},
	},

	{pattern: "POST /outbox/api/uploads", body: `{"size": 1}`, want: statuses{"": 401, "login": 201, "token": 201}},
	{pattern: "PATCH /outbox/api/uploads/{upload}", want: ownersAPI},
	{pattern: "POST /outbox/api/links", want: ownersAPI},
	{pattern: "POST /outbox/api/mail", body: `{"upload": "{upload}", "to": "b@plain.test"}`, want: ownersAPI},
	{pattern: "GET /outbox", want: loginPage},
	{pattern: "GET /outbox/", want: statuses{"": 303}},
	{pattern: "GET /outbox/compose", want: loginPage},
	{pattern: "GET /outbox/boards/{board}", want: statuses{"": 200, "another owner's login": 404}},
	{pattern: "POST /outbox/request", body: "address=nobody@sender.test", want: public},
	{pattern: "GET /outbox/enter/{ticket}", want: statuses{"": 410, "ticket": 200, "login": 303}},
	{pattern: "POST /outbox/enter/{ticket}", want: statuses{"": 410, "ticket": 303}},
	{pattern: "POST /outbox/defaults", want: anyLogin},
	{pattern: "POST /outbox/keep", want: anyLogin},
	{pattern: "POST /outbox/boards", want: anyLogin},
	{pattern: "POST /outbox/sendings/{sending}/play", want: ownLogin},
	{pattern: "POST /outbox/sendings/{sending}/extend", body: "by=7d", want: ownLogin},
	{pattern: "POST /outbox/sendings/{sending}/revoke", body: "link=00000001", want: ownLogin},
	{pattern: "POST /outbox/sendings/{sending}/delete", want: ownLogin},
	{pattern: "POST /outbox/boards/{board}", body: "action=delete", want: ownLogin},
	{pattern: "POST /outbox/token", want: statuses{"": 403, "login": 200}},
	{pattern: "POST /outbox/leave", want: anyLogin},
}

// routeSources returns the source files that may register a public HTTP route.
func routeSources(t *testing.T) []string {
	var files []string
	for _, folder := range []string{"streaming", "internal/web/*", "internal/app/server"} {
		matches, err := filepath.Glob(filepath.Join(testenv.Root(), folder, "*.go"))
		check(t, err)
		files = append(files, matches...)
	}
	return slices.DeleteFunc(files, func(file string) bool { return strings.HasSuffix(file, "_test.go") })
}

func TestEveryRouteIsInTheTable(t *testing.T) {
	t.Parallel()
	// These mount one mux in another, or pass a pattern on.
	known := []string{"/", "/outbox/api/", "pattern"}
	for _, r := range routes {
		known = append(known, r.pattern)
	}

	registration := regexp.MustCompile(`(?:\.Handle|\.HandleFunc|\bhandle)\(([^,]+),`)
	found := 0
	for _, file := range routeSources(t) {
		for _, match := range registration.FindAllStringSubmatch(readText(t, file), -1) {
			found++
			if pattern := strings.Trim(match[1], `"`); !slices.Contains(known, pattern) {
				t.Errorf("%s has the route %s. Add it to the table", file, pattern)
			}
		}
	}

	const servedWithoutMux = 5
	if found < len(routes)-servedWithoutMux {
		t.Errorf("only %d routes were found in the source", found)
	}
}

func TestEachCredentialReachesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	all, owned := s.issueCredentials(t)

	for _, c := range all {
		wantRTSPAccess(t, s, c)
	}
	for _, r := range routes {
		for _, c := range all {
			got := r.send(s, c, owned)
			if got.status != r.want.of(c) {
				t.Errorf("%s with %s gives %d, want %d", r.pattern, c.name, got.status, r.want.of(c))
			}
			r.wantOnlyOwnMarks(t, got, c)
			r.wantNoOtherSecret(t, got, c, all)
		}
	}
}

func wantRTSPAccess(t *testing.T, s *system, c credential) {
	want := onLink(200, statuses{"restricted": 401, "a restricted link with its cookie": 401}).of(c)
	url := s.rtspURL(c.secret)
	cookie := "Cookie: " + c.cookies

	viewer := dial(t, s.rtsp)
	defer viewer.conn.Close()
	described, _ := viewer.askRTSP("DESCRIBE "+url, cookie)
	setUp, fields := viewer.askRTSP("SETUP "+url+"/trackID=0", "Transport: RTP/AVP/TCP;unicast", cookie)
	sessionID, _, _ := strings.Cut(fields.Get("Session"), ";")
	played, _ := viewer.askRTSP("PLAY "+url, "Session: "+sessionID)

	mayPlay := want == http.StatusOK
	if described != want || setUp != want || (played == http.StatusOK) != mayPlay {
		t.Errorf("RTSP with %s gives %d, %d and %d, want %d", c.name, described, setUp, played, want)
	}
}

// send fills in the route's placeholders, and makes the request with a credential.
func (r route) send(s *system, c credential, owned ownedIDs) response {
	method, target, _ := strings.Cut(r.pattern, " ")
	switch {
	case target != "/" && strings.HasSuffix(target, "/"):
		target += "other"
	case path.Base(target) == "links":
		target += "?to=b@plain.test&upload={upload}"
	}

	fill := strings.NewReplacer(
		"{token}", c.secret,
		"{ticket}", c.secret,
		"{$}", "",
		"{rendition}", "a24",
		"{file}", "0.m4s",
		"{quote}", "0",
		"{piece}", "0",
		"{lane}", "1",
		"{sending}", "00000001",
		"{board}", owned.board,
		"{upload}", owned.uploadFor(target),
	)
	body := fill.Replace(r.body)
	if method == http.MethodPost && !strings.HasPrefix(body, "{") {
		body += "&proof=" + c.csrfToken
	}
	return request(s.t, noRedirects, method, s.url+fill.Replace(target), body,
		"Cookie", c.cookies,
		"Authorization", c.authorization,
		"Outbox-Proof", c.csrfToken,
		"Content-Type", formType,
	)
}

// ownPages gives, for a kind of credential, the page that must show it one of its marks.
var ownPages = map[string]string{
	"works": "GET /cm/{token}",
	"board": "GET /cm/board/{token}",
	"login": "GET /outbox",
}

func (r route) wantOnlyOwnMarks(t *testing.T, got response, c credential) {
	shown := markPattern.FindAllString(got.body+got.header.Get("Content-Disposition"), -1)
	for _, mark := range shown {
		if !strings.Contains(c.sees, mark) {
			t.Errorf("%s with %s shows %s", r.pattern, c.name, mark)
		}
	}
	if r.pattern == ownPages[c.kind] && len(shown) == 0 {
		t.Errorf("%s with %s shows nothing of its own", r.pattern, c.name)
	}
}

func (r route) wantNoOtherSecret(t *testing.T, got response, c credential, all []credential) {
	for _, other := range all {
		// The outbox shows an owner the links of their boards.
		mayShow := other.secret == c.secret || (other.kind == "board" && c.kind == "login")
		if !mayShow && strings.Contains(got.body+got.header.Get("Location"), other.secret) {
			t.Errorf("%s with %s gives away %s", r.pattern, c.name, other.name)
		}
	}
}
