package integration

import (
	"cmp"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A credential is a secret, and what goes with it in every request.
type credential struct {
	name, kind, secret string
	sees               string // the marks that it may be shown

	cookies, authorization, proof string
}

// Each file, subject and board is named with a mark.
var marks = regexp.MustCompile(`hush-[a-z]+`)

// belongings are the ids of what the owner has.
type belongings struct {
	board                                string
	linkUpload, boardUpload, ownerUpload string
}

func (b belongings) uploadFor(path string) string {
	switch {
	case strings.HasPrefix(path, "/outbox"):
		return b.ownerUpload
	case strings.HasPrefix(path, "/cm/board/"):
		return b.boardUpload
	}
	return b.linkUpload
}

// issueCredentials has the owner's login last, so that what it destroys is there for the others to try.
func (s *system) issueCredentials(t *testing.T) ([]credential, belongings) {
	voice := testenv.WAV(32_044, 1)
	mail := func(from, to, mark, message string) string {
		wantAll(t, try(t, s.filter, from, strings.NewReplacer("Our trip", mark, "clip.wav", mark+".wav").Replace(message), to), "250 ")
		return s.relay.wait(to).link(t)
	}
	link := mail("a@sender.test", "b@plain.test", "hush-link", mailWith(voice))
	revoked := mail("a@sender.test", "c@plain.test", "hush-revoked", mailWith(voice))
	restricted := mail("a@sender.test", "d@plain.test", "hush-restricted", mailWith(voice, "CM-Access: recipient"))
	neighbour := mail("a@sender.test", "e@plain.test", "hush-neighbour", mailWith(voice, "CM-Access: recipient"))
	another := mail("z@sender.test", "f@plain.test", "hush-another", mailWith(testenv.Read(t, numbered(t, "160x90", 1))))
	show := mail("a@sender.test", "g@plain.test", "hush-show", mailWithSMIL(`<smil><body><par><audio src="v.wav"/><audio src="v.wav"/></par></body></smil>`, piece("audio/wav", "v.wav", voice)))
	reply := mail("y@sender.test", "h@plain.test", "hush-reply", "Subject: Our trip\r\n"+
		testenv.Multipart("mixed", "Content-Type: text/plain\r\n\r\n"+link+"#t=0,1", testenv.Attachment("clip.wav", testenv.WAV(16_044, 2))))
	board, otherBoard := strings.TrimSpace(s.cmstore("board", "a@sender.test", "hush-board")), strings.TrimSpace(s.cmstore("board", "z@sender.test", "hush-forum"))
	token, otherToken := strings.TrimSpace(s.cmstore("token", "a@sender.test")), strings.TrimSpace(s.cmstore("token", "z@sender.test"))
	owner, otherOwner, ticket := s.signIn("a@sender.test"), s.signIn("z@sender.test"), s.ticket("y@sender.test")
	s.cmstore("revoke", "00000002", "c@plain.test")
	pass, otherPass := s.admitted(restricted, "d@plain.test"), s.admitted(neighbour, "e@plain.test")
	for _, each := range []string{link, another, show, reply} {
		waitForReady(t, each)
	}

	session := func(o *ownerSession) string {
		home, _ := url.Parse(o.home)
		return o.client.Jar.Cookies(home)[0].Value
	}
	const owners = "hush-link hush-revoked hush-restricted hush-neighbour hush-show hush-board"
	all := []credential{
		{name: "nothing", secret: "lkohnoy3weowqdl7adsdvsnimg", cookies: "none=", authorization: "None"},
		{name: "the link", kind: "works", secret: link, sees: "hush-link"},
		{name: "another link", kind: "works", secret: another, sees: "hush-another"},
		{name: "the reply", kind: "works", secret: reply, sees: "hush-reply"},
		{name: "the presentation", kind: "works", secret: show, sees: "hush-show"},
		{name: "a revoked link", kind: "revoked", secret: revoked},
		{name: "a restricted link", kind: "shut", secret: restricted},
		{name: "a restricted link with another's cookie", kind: "shut", secret: restricted, cookies: otherPass},
		{name: "a restricted link with its owner's session", kind: "shut", secret: restricted, cookies: "cmmail_viewer=" + session(owner)},
		{name: "a restricted link with its cookie", kind: "works", secret: restricted, cookies: pass, sees: "hush-restricted"},
		{name: "that cookie alone", secret: strings.TrimPrefix(pass, "cmmail_viewer=")},
		{name: "the board", kind: "board", secret: board, sees: "hush-board"},
		{name: "another board", kind: "board", secret: otherBoard, sees: "hush-forum"},
		{name: "a ticket", kind: "ticket", secret: ticket},
		{name: "another owner's token", kind: "token", secret: otherToken},
		{name: "the owner's token", kind: "token", secret: token},
		{name: "the owner's session as a token", secret: session(owner), cookies: "none="},
		{name: "another owner's login", kind: "login", secret: session(otherOwner), authorization: "None", proof: otherOwner.proof, sees: "hush-another hush-forum"},
		{name: "the owner's login", kind: "login", secret: session(owner), authorization: "None", proof: owner.proof, sees: owners},
	}
	// Unless told otherwise, each tries its secret wherever one is taken.
	for i := range all {
		c := &all[i]
		c.secret = path.Base(c.secret)
		c.cookies = cmp.Or(c.cookies, "cmmail_outbox="+c.secret+"; cmmail_viewer="+c.secret)
		c.authorization = cmp.Or(c.authorization, "Bearer "+c.secret)
	}

	begin := func(below string) string {
		begun := request(t, oneShot, http.MethodPost, below+"/uploads", `{"size": 9}`, "Authorization", "Bearer "+token)
		return regexp.MustCompile(`"id":"(\w+)"`).FindStringSubmatch(begun.body)[1]
	}
	home := request(t, owner.client, http.MethodGet, owner.home, "").body
	return all, belongings{regexp.MustCompile(`/boards/(\w+)`).FindStringSubmatch(home)[1], begin(link), begin(board), begin(s.url + "/outbox/api")}
}
