format: jb-book
root: book/index
parts:
  - caption: The method
    chapters:
      - glob: book/0[1-7]-*
  - caption: Three research papers
    chapters:
      - glob: book/0[89]-*
      - glob: book/1[0-2]-*
  - caption: A toolkit
    chapters:
      - glob: book/1[3-8]-*
  - caption: Further afield
    chapters:
      - glob: book/19-*
      - glob: book/2[0-5]-*
  - caption: On your own
    chapters:
      - glob: book/[2-9][6-9]-*
  - caption: Appendices
    chapters:
      - file: book/symptoms
      - file: book/teaching
      - file: book/scoreboard
      - file: book/glossary
      - file: book/notation
      - file: book/api
      - file: book/performance
      - file: book/bibliography
