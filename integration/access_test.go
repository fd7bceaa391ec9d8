package integration

import (
	"cmp"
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

// statuses go by a credential's name, else by its kind, else by "".
type statuses map[string]int

// onLink is a route below a link. ok is for every link that works, but for the exceptions.
func onLink(ok int, exceptions statuses) statuses {
	want := statuses{"": 404, "works": ok, "revoked": 410, "shut": 403}
	for name, status := range exceptions {
		want[name] = status
	}
	return want
}

var (
	linkPage   = onLink(200, statuses{"shut": 200})
	ofQuote    = onLink(404, statuses{"the reply": 200})
	ofShow     = onLink(404, statuses{"the presentation": 200})
	ownUpload  = onLink(404, statuses{"the link": 409})
	anyLogin   = statuses{"": 403, "login": 303}
	ownLogin   = statuses{"": 403, "login": 404, "the owner's login": 303}
	ownersAPI  = statuses{"": 401, "login": 404, "token": 404, "the owner's login": 409, "the owner's token": 409}
	loginPage  = statuses{"": 200} // for others it asks for an address, which the marks show
	everything = statuses{"": 200}
)

// {token} and {ticket} are the credential's secret. All else names a thing of the one owner,
// whose uploads are unfinished: 409 shows that one was reached. What destroys comes last.
var routes = []route{
	{"GET /", "", statuses{"": 302}},
	{"GET /healthz", "", everything},
	{"GET /cm/healthz", "", everything},
	{"GET /readyz", "", everything},
	{"GET /cm/readyz", "", everything},
	{"GET /cm/assets/any/board.css", "", everything},
	{"GET /cm/{token}", "", linkPage},
	{"GET /cm/{token}/{$}", "", linkPage},
	{"GET /cm/{token}/", "", onLink(404, nil)},
	{"GET /cm/{token}/code", "", onLink(303, statuses{"shut": 200})},
	{"POST /cm/{token}/code", "code=x", onLink(303, nil)},
	{"GET /cm/{token}/original", "", onLink(200, nil)},
	{"GET /cm/{token}/info.json", "", onLink(200, nil)},
	{"GET /cm/{token}/master.m3u8", "", onLink(200, nil)},
	{"GET /cm/{token}/{rendition}/{file}", "", onLink(200, nil)},
	{"GET /cm/{token}/presentation.smil", "", onLink(200, nil)},
	{"GET /cm/{token}/quotes/{quote}/master.m3u8", "", ofQuote},
	{"GET /cm/{token}/quotes/{quote}/{rendition}/{file}", "", ofQuote},
	{"GET /cm/{token}/pieces/{piece}", "", ofShow},
	{"GET /cm/{token}/lanes/{lane}/player.json", "", ofShow},
	{"POST /cm/{token}/lanes/{lane}/plan", "{}", ofShow},
	{"GET /cm/{token}/lanes/{lane}/{rendition}/{file}", "", ofShow},
	{"GET /cm/{token}/poster.jpg", "", onLink(404, statuses{"another link": 200})}, // the only video
	{"GET /cm/{token}/waveform.json", "", onLink(200, nil)},
	{"GET /cm/{token}/player.json", "", onLink(200, nil)},
	{"POST /cm/{token}/plan", "{}", onLink(200, nil)},
	{"POST /cm/{token}/played", "{}", onLink(204, nil)},
	{"POST /cm/{token}/uploads", `{"size": 1}`, onLink(201, nil)},
	{"PATCH /cm/{token}/uploads/{upload}", "", ownUpload},
	{"POST /cm/{token}/reply", `{"upload": "{upload}"}`, ownUpload},

	{"GET /cm/board/{token}", "", statuses{"": 404, "board": 200}},
	{"POST /cm/board/{token}/uploads", `{"size": 1}`, statuses{"": 410, "board": 201}},
	{"PATCH /cm/board/{token}/uploads/{upload}", "", statuses{"": 410, "board": 404, "the board": 409}},
	{"POST /cm/board/{token}/posts", `{"upload": "{upload}"}`, statuses{"": 410, "board": 404, "the board": 409}},

	{"POST /outbox/api/uploads", `{"size": 1}`, statuses{"": 401, "login": 201, "token": 201}},
	{"PATCH /outbox/api/uploads/{upload}", "", ownersAPI},
	{"POST /outbox/api/links", "", ownersAPI},
	{"POST /outbox/api/mail", `{"upload": "{upload}", "to": "b@plain.test"}`, ownersAPI},
	{"GET /outbox", "", loginPage},
	{"GET /outbox/", "", statuses{"": 303}},
	{"GET /outbox/compose", "", loginPage},
	{"GET /outbox/boards/{board}", "", statuses{"": 200, "another owner's login": 404}},
	{"POST /outbox/request", "address=nobody@sender.test", everything},
	{"GET /outbox/enter/{ticket}", "", statuses{"": 410, "ticket": 200, "login": 303}},
	{"POST /outbox/enter/{ticket}", "", statuses{"": 410, "ticket": 303}},
	{"POST /outbox/defaults", "", anyLogin},
	{"POST /outbox/keep", "", anyLogin},
	{"POST /outbox/boards", "", anyLogin},
	{"POST /outbox/sendings/{sending}/play", "", ownLogin},
	{"POST /outbox/sendings/{sending}/extend", "by=7d", ownLogin},
	{"POST /outbox/sendings/{sending}/revoke", "link=00000001", ownLogin},
	{"POST /outbox/sendings/{sending}/delete", "", ownLogin},
	{"POST /outbox/boards/{board}", "action=delete", ownLogin},
	{"POST /outbox/token", "", statuses{"": 403, "login": 200}},
	{"POST /outbox/leave", "", anyLogin},
}

func TestEveryRouteIsInTheTable(t *testing.T) {
	registration := regexp.MustCompile(`(?:\.Handle|\.HandleFunc|\bhandle)\(([^,]+),`)
	mounts := []string{"/", "/outbox/api/", "pattern"}
	found := 0
	for _, folder := range []string{"streaming", "internal/web/replies", "internal/web/board", "internal/web/outbox", "internal/app/server", "internal/web/accesscode", "internal/web/upload", "internal/web/pages"} {
		files, _ := filepath.Glob(filepath.Join(testenv.Root(), folder, "*.go"))
		for _, file := range files {
			for _, m := range registration.FindAllSubmatch(testenv.Read(t, file), -1) {
				pattern := strings.Trim(string(m[1]), `"`)
				if found++; !slices.Contains(mounts, pattern) && !slices.ContainsFunc(routes, func(r route) bool { return r.pattern == pattern }) {
					t.Errorf("%s has the route %s. Add it to the table", file, pattern)
				}
			}
		}
	}
	if found < len(routes)-5 { // those five are on no mux
		t.Errorf("only %d routes were found in the source", found)
	}
}

func TestEachCredentialReachesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	all, things := s.issueCredentials(t)

	for _, c := range all {
		url, want := s.rtspURL(c.secret), onLink(200, statuses{"shut": 401, "a restricted link with its cookie": 401}).of(c)
		viewer := connect(t, s.rtsp)
		described, _ := viewer.askRTSP("DESCRIBE "+url, "Cookie: "+c.cookies)
		setUp, fields := viewer.askRTSP("SETUP "+url+"/trackID=0", "Transport: RTP/AVP/TCP;unicast", "Cookie: "+c.cookies)
		session, _, _ := strings.Cut(fields.Get("Session"), ";")
		played, _ := viewer.askRTSP("PLAY "+url, "Session: "+session)
		if viewer.conn.Close(); described != want || setUp != want || (played == http.StatusOK) != (want == http.StatusOK) {
			t.Errorf("RTSP with %s gives %d, %d and %d, want %d", c.name, described, setUp, played, want)
		}
	}

	for _, r := range routes {
		method, target, _ := strings.Cut(r.pattern, " ")
		if target != "/" && strings.HasSuffix(target, "/") {
			target += "other"
		} else if path.Base(target) == "links" {
			target += "?to=b@plain.test&upload={upload}"
		}
		for _, c := range all {
			fill := strings.NewReplacer(
				"{token}", c.secret, "{ticket}", c.secret, "{$}", "", "{rendition}", "a24", "{file}", "0.m4s", "{quote}", "0", "{piece}", "0", "{lane}", "1",
				"{sending}", "00000001", "{board}", things.board, "{upload}", things.uploadFor(target),
			)
			body := fill.Replace(r.body)
			if method == http.MethodPost && !strings.HasPrefix(body, "{") {
				body += "&proof=" + c.proof
			}
			got := request(t, noRedirects, method, s.url+fill.Replace(target), body,
				"Cookie", c.cookies, "Authorization", c.authorization, "Outbox-Proof", c.proof, "Content-Type", "application/x-www-form-urlencoded")
			if got.status != r.want.of(c) {
				t.Errorf("%s with %s gives %d, want %d", r.pattern, c.name, got.status, r.want.of(c))
			}
			shown := marks.FindAllString(got.body+got.header.Get("Content-Disposition"), -1)
			if i := slices.IndexFunc(shown, func(mark string) bool { return !strings.Contains(c.sees, mark) }); i >= 0 {
				t.Errorf("%s with %s shows %s", r.pattern, c.name, shown[i])
			}
			isOwnPage := (r.pattern == "GET /cm/{token}" && c.kind == "works") || (r.pattern == "GET /cm/board/{token}" && c.kind == "board") || (r.pattern == "GET /outbox" && c.kind == "login")
			if isOwnPage && shown == nil {
				t.Errorf("%s with %s shows nothing of its own", r.pattern, c.name)
			}
			for _, other := range all {
				if other.secret != c.secret && (other.kind != "board" || c.kind != "login") && strings.Contains(got.body+got.header.Get("Location"), other.secret) {
					t.Errorf("%s with %s gives away %s", r.pattern, c.name, other.name)
				}
			}
		}
	}
}

func (want statuses) of(c credential) int { return cmp.Or(want[c.name], want[c.kind], want[""]) }
