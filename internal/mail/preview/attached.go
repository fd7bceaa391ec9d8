package preview

import (
	"cmp"
	"io"
	"strings"

	"github.com/emersion/go-message"
	_ "github.com/emersion/go-message/charset" // lets file names in every charset be decoded

	"cmmail/internal/mail/rewrite"
)

// maxDepth is more levels of parts than a mail program makes.
const maxDepth = 100

// Attached lists the attachments that are left in a message after its files have been taken out. It reads the base
// message, so that nothing is listed which a recipient would not find there. What cannot be parsed is left out.
func Attached(layout *rewrite.Layout, skeleton io.ReaderAt, extracted []*rewrite.Media) ([]File, error) {
	var links []rewrite.Link
	for _, file := range extracted {
		links = append(links, rewrite.Link{URL: "https://preview.invalid/", Name: file.Name, Type: file.Type})
	}
	base := &Buffer{}
	if err := layout.WriteBase(base, skeleton, links); err != nil {
		return nil, err
	}
	return filesOfMessage(io.NewSectionReader(base, 0, base.size), 0), nil
}

func filesOfMessage(r io.Reader, depth int) []File {
	// With an unknown charset or encoding there is an error, and an entity that can be used all the same.
	entity, _ := message.ReadWithOptions(r, &message.ReadOptions{MaxHeaderBytes: -1})
	return filesOf(entity, depth)
}

func filesOf(entity *message.Entity, depth int) []File {
	if entity == nil || depth > maxDepth {
		return nil
	}
	if parts := entity.MultipartReader(); parts != nil {
		var files []File
		for {
			part, _ := parts.NextPart()
			if part == nil {
				return files
			}
			files = append(files, filesOf(part, depth+1)...)
		}
	}

	mediaType, typeParams, _ := entity.Header.ContentType()
	disposition, dispositionParams, _ := entity.Header.ContentDisposition()
	name := rewrite.CleanName(cmp.Or(dispositionParams["filename"], typeParams["name"]))
	if mediaType == "message/rfc822" {
		return filesOfMessage(entity.Body, depth+1)
	}
	if strings.HasPrefix(mediaType, "text/") && name == "" && disposition != "attachment" {
		return nil
	}
	// A damaged part is listed with as much as can be decoded.
	size, _ := io.Copy(io.Discard, entity.Body)
	return []File{{Name: name, Size: size}}
}
