// Turns a form into the JSON that the API takes, and builds elements whose text stays text.

// A body may hold 50 MB, and base64 makes a file a third larger.
const MOST_TABLE_BYTES = 35e6;

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export function isEdited(field) {
  if (field.tagName === "SELECT") return field.selectedIndex > 0;
  return field.value !== field.defaultValue;
}

function encoded(file) {
  if (file.size > MOST_TABLE_BYTES) throw new Error("A table may hold at most 35 MB.");
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, data: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Choose it again.`));
    reader.readAsDataURL(file);
  });
}

function pairs(text) {
  const lines = text.split("\n").filter((line) => line.trim());
  return Object.fromEntries(
    lines.map((line) => {
      const [name, ...header] = line.split("=");
      if (!header.length) throw new Error(`Write "${line}" as NAME=HEADER.`);
      return [name.trim(), header.join("=").trim()];
    }),
  );
}

/** The form's fixed fields and those filled in. `a.b` goes into the object `a`. */
export async function fieldsOf(form) {
  const fields = JSON.parse(form.dataset.fields);
  for (const field of form.querySelectorAll("input[name], select[name], textarea[name]")) {
    if (!field.value) continue;
    let value = "pairs" in field.dataset ? pairs(field.value) : field.value;
    if (field.files) value = await encoded(field.files[0]);
    const [name, key] = field.name.split(".");
    fields[name] = key ? { ...fields[name], [key]: value } : value;
  }
  if (!fields.table?.name) delete fields.table;
  return fields;
}
