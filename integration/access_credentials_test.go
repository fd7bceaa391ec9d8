package integration

import (
	"cmp"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A credential is a secret, and the header values that present it in every request.
type credential struct {
	name   string
	kind   string // groups the credentials that mostly get the same status
	secret string
	sees   string // the marks that it may be shown

	cookies, authorization, csrfToken string
}

// markPattern matches a mark. Each file, subject and board is named with a mark of its own, so
// that a test can tell whose data a response shows.
var markPattern = regexp.MustCompile(`hush-[a-z]+`)

// ownedIDs are the ids of a board and of three unfinished uploads, all of the owner a@sender.test.
type ownedIDs struct {
	board                                string
	linkUpload, boardUpload, ownerUpload string
}

// uploadFor returns the upload that was begun below the same route as path.
func (ids ownedIDs) uploadFor(path string) string {
	switch {
	case strings.HasPrefix(path, "/outbox"):
		return ids.ownerUpload
	case strings.HasPrefix(path, "/cm/board/"):
		return ids.boardUpload
	}
	return ids.linkUpload
}

// sendMarked sends a message with a mark as its subject and file name, and returns the recipient's link.
func (s *system) sendMarked(from, to, mark, mail string) string {
	mail = strings.NewReplacer("Our trip", mark, "clip.wav", mark+".wav").Replace(mail)
	wantContains(s.t, sendMail(s.t, s.filter, from, mail, to), "250 ")
	return s.relay.wait(to).link(s.t)
}

// issueCredentials makes one or two credentials of each kind. The owner's login comes last,
// because it deletes things that the others must be tried on first.
func (s *system) issueCredentials(t *testing.T) ([]credential, ownedIDs) {
	voice := testenv.WAV(32_044, 1)
	link := s.sendMarked("a@sender.test", "b@plain.test", "hush-link", mailWith(voice))
	revoked := s.sendMarked("a@sender.test", "c@plain.test", "hush-revoked", mailWith(voice))

	restrictedMail := mailWith(voice, "CM-Access: recipient")
	restricted := s.sendMarked("a@sender.test", "d@plain.test", "hush-restricted", restrictedMail)
	neighbour := s.sendMarked("a@sender.test", "e@plain.test", "hush-neighbour", restrictedMail)

	video := testenv.Read(t, numberedVideo(t, "160x90", 1))
	another := s.sendMarked("z@sender.test", "f@plain.test", "hush-another", mailWith(video))

	const twoLanes = `<smil><body><par><audio src="v.wav"/><audio src="v.wav"/></par></body></smil>`
	showMail := mailWithSMIL(twoLanes, mmsPart("audio/wav", "v.wav", voice))
	show := s.sendMarked("a@sender.test", "g@plain.test", "hush-show", showMail)

	answer := testenv.Attachment("clip.wav", testenv.WAV(16_044, 2))
	replyMail := "Subject: Our trip\r\n" + testenv.Multipart("mixed", textPart(link+"#t=0,1"), answer)
	reply := s.sendMarked("y@sender.test", "h@plain.test", "hush-reply", replyMail)

	board := strings.TrimSpace(s.cmstore("board", "a@sender.test", "hush-board"))
	otherBoard := strings.TrimSpace(s.cmstore("board", "z@sender.test", "hush-forum"))
	token := strings.TrimSpace(s.cmstore("token", "a@sender.test"))
	otherToken := strings.TrimSpace(s.cmstore("token", "z@sender.test"))
	owner := s.signIn("a@sender.test")
	otherOwner := s.signIn("z@sender.test")
	loginLink := s.loginLink("y@sender.test")
	s.cmstore("revoke", "00000002", "c@plain.test")
	cookie := s.accessCookie(restricted, "d@plain.test")
	otherCookie := s.accessCookie(neighbour, "e@plain.test")
	for _, each := range []string{link, another, show, reply} {
		waitForReady(t, each)
	}

	sessionID := func(o *ownerSession) string {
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
		{name: "a restricted link", kind: "restricted", secret: restricted},
		{name: "a restricted link with another's cookie", kind: "restricted", secret: restricted, cookies: otherCookie},
		{
			name:    "a restricted link with its owner's session",
			kind:    "restricted",
			secret:  restricted,
			cookies: "cmmail_viewer=" + sessionID(owner),
		},
		{
			name:    "a restricted link with its cookie",
			kind:    "works",
			secret:  restricted,
			cookies: cookie,
			sees:    "hush-restricted",
		},
		{name: "that cookie alone", secret: strings.TrimPrefix(cookie, "cmmail_viewer=")},
		{name: "the board", kind: "board", secret: board, sees: "hush-board"},
		{name: "another board", kind: "board", secret: otherBoard, sees: "hush-forum"},
		{name: "a ticket", kind: "ticket", secret: loginLink},
		{name: "another owner's token", kind: "token", secret: otherToken},
		{name: "the owner's token", kind: "token", secret: token},
		{name: "the owner's session as a token", secret: sessionID(owner), cookies: "none="},
		{
			name:          "another owner's login",
			kind:          "login",
			secret:        sessionID(otherOwner),
			authorization: "None",
			csrfToken:     otherOwner.csrfToken,
			sees:          "hush-another hush-forum",
		},
		{
			name:          "the owner's login",
			kind:          "login",
			secret:        sessionID(owner),
			authorization: "None",
			csrfToken:     owner.csrfToken,
			sees:          owners,
		},
	}

	// Unless the table says otherwise, each credential presents its secret in every field that takes one.
	for i := range all {
		c := &all[i]
		c.secret = path.Base(c.secret)
		c.cookies = cmp.Or(c.cookies, "cmmail_outbox="+c.secret+"; cmmail_viewer="+c.secret)
		c.authorization = cmp.Or(c.authorization, "Bearer "+c.secret)
	}

	begin := func(base string) string { return beginUpload(t, base, 9, "Authorization", "Bearer "+token) }
	return all, ownedIDs{
		board:       submatch(t, `/boards/(\w+)`, owner.homePage()),
		linkUpload:  begin(link),
		boardUpload: begin(board),
		ownerUpload: begin(s.url + "/outbox/api"),
	}
}
