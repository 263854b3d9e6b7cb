//! The input of Xalan: a catalogue of books, and a stylesheet that makes an index of it by author.

use std::path::Path;

use anyhow::Result;

use crate::shell::replace;

const STYLESHEET: &str = r##"<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="html"/>
  <xsl:key name="by" match="book" use="@author"/>
  <xsl:key name="id" match="book" use="@id"/>
  <xsl:template match="catalogue"><html><body>
    <xsl:for-each select="book[generate-id() = generate-id(key('by', @author)[1])]">
      <xsl:sort select="@author"/>
      <h2><xsl:value-of select="concat(@author, ': ', sum(key('by', @author)/price))"/></h2>
      <xsl:apply-templates select="key('by', @author)"><xsl:sort select="@year" data-type="number"/></xsl:apply-templates>
    </xsl:for-each>
  </body></html></xsl:template>
  <xsl:template match="book">
    <xsl:variable name="heading"><b><xsl:value-of select="translate(title, 'w', 'W')"/></b> (<xsl:value-of select="@year"/>)</xsl:variable>
    <div id="{@id}"><xsl:copy-of select="$heading"/><xsl:apply-templates select="summary | see"/></div>
  </xsl:template>
  <xsl:template match="p | em"><xsl:copy><xsl:apply-templates/></xsl:copy></xsl:template>
  <xsl:template match="see"><a href="#{@ref}"><xsl:value-of select="key('id', @ref)/title"/></a></xsl:template>
</xsl:stylesheet>
"##;

pub fn write(folder: &Path) -> Result<()> {
    replace(&folder.join("index.xsl"), STYLESHEET.as_bytes(), 0o644)?;
    replace(&folder.join("books.xml"), document(10_000).as_bytes(), 0o644)?;
    replace(&folder.join("bookssmall.xml"), document(100).as_bytes(), 0o644)
}

fn document(books: u64) -> String {
    let book = |number: u64| {
        // Each field of each book has its own multiple of the golden ratio, which scatters them evenly.
        let below = |field: u64, limit: u64| {
            ((number * 32 + field).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % limit
        };
        let [title, before, stressed, after] = [0..4, 4..16, 16..18, 18..24].map(|fields| {
            Vec::from_iter(fields.map(|field| format!("w{}", below(field, 5000)))).join(" ")
        });
        let [author, year, price, other] = [(24, books / 8), (25, 120), (26, 100), (27, books)]
            .map(|(field, limit)| below(field, limit));
        format!(
            "<book id='b{number}' author='Author {author}' year='{}'><title>{title}</title><price>{price}</price>\
             <summary><p>{before} <em>{stressed}</em> {after}</p></summary><see ref='b{other}'/></book>\n",
            1900 + year
        )
    };
    format!("<catalogue>\n{}</catalogue>\n", String::from_iter((0..books).map(book)))
}
