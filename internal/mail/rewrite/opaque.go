package rewrite

import (
	"bytes"
	"path"
	"strings"
)

// maxControlPart is more bytes than the "Version: 1" of RFC 3156 §4 takes, and fewer than any encrypted file has.
const maxControlPart = 40

// maxPeekedHeader is more bytes than the header of a report's part has.
const maxPeekedHeader = 4 << 10

// reportType is that of delivery reports and read receipts (RFC 6522).
const reportType = "multipart/report"

// An opacity is the reason why a part is never opened.
type opacity int

const (
	// protected parts are signed or encrypted.
	protected opacity = iota + 1
	// packed parts hold files in a format of their own.
	packed
	// machineRead parts are for a program that needs them as they are.
	machineRead
)

var opaqueTypes = map[string]opacity{
	"application/ms-tnef":       packed,
	"application/pgp-encrypted": protected,
	"application/pkcs7-mime":    protected,
	"application/vnd.ms-tnef":   packed,
	"application/x-pkcs7-mime":  protected,
	"message/external-body":     machineRead,
	"message/partial":           machineRead,
	"multipart/encrypted":       protected,
	reportType:                  machineRead,
	"multipart/signed":          protected,
}

// opaque deals with a part whose content must not change. If it is a file, it may still be taken out whole. With
// Options.Thorough, a multipart is searched for media on the way.
func (s *splitter) opaque(in *scanner, p *part, h *Header, depth int) error {
	reason := opaqueTypes[p.mediaType]
	isFile := reason == packed || (reason == protected && !p.isMessageWrapper(h))
	if reason == protected && !isFile {
		s.noteSigned()
	}
	raw, whole, err := in.window()
	if err != nil {
		return err
	}
	// Exchange turns multipart/encrypted into multipart/mixed. The control part remains, and the ciphertext follows.
	if p.mediaType == "application/pgp-encrypted" && whole && len(raw) < maxControlPart {
		s.noteSignedWhole()
	}

	_, params := parseParams(h.Get("Content-Type"))
	smimeType := token(params.get("smime-type"))
	boundary := params.boundary()
	signsReport := p.mediaType == "multipart/signed" && firstPartType(raw, boundary) == reportType
	if p.mediaType == reportType || signsReport || smimeType == "signed-receipt" {
		s.noteReport()
	}
	if strings.HasSuffix(p.mediaType, "encrypted") || strings.HasSuffix(smimeType, "enveloped-data") {
		p.encrypted = true
	} else {
		p.suspicion = "it has a part of type " + p.mediaType
	}
	if isFile {
		return s.otherFile(in, p, h)
	}
	if p.encrypted || !s.opts.Thorough || !strings.HasPrefix(p.mediaType, "multipart/") || boundary == "" {
		s.noteAttached(p)
		return s.copy(&p.Body, in)
	}

	p.Boundary = boundary
	wasReadOnly := s.readOnly
	s.readOnly = true
	err = s.multipart(in, p, depth)
	s.readOnly = wasReadOnly
	p.prune() // Nothing was extracted, so this flattens the part.
	return err
}

// firstPartType returns the type of the first part of a multipart whose content starts with raw, or "".
func firstPartType(raw []byte, boundary string) string {
	_, rest, _ := bytes.Cut(raw, []byte("--"+boundary))
	_, rest, _ = bytes.Cut(rest, []byte("\n"))
	first, err := Read(bytes.NewReader(rest), maxPeekedHeader)
	if err != nil {
		return ""
	}
	mediaType, _ := parseParams(first.Header.Get("Content-Type"))
	return mediaType
}

// noteAttached records what it means for privacy that a part stays in the message.
func (s *splitter) noteAttached(p *part) {
	s.withhold(p.suspicion)
	if p.encrypted {
		s.layout.Encrypted = true
	}
}

// isMessageWrapper reports whether a part of an S/MIME or OpenPGP type stands for the message, and is not merely a
// signed or encrypted file that someone has attached.
func (p *part) isMessageWrapper(h *Header) bool {
	if strings.HasPrefix(p.mediaType, "multipart/") {
		return true
	}
	name := strings.ToLower(fileName(h))
	return name == "" || strings.TrimSuffix(name, path.Ext(name)) == "smime" || p.parentType == ""
}
